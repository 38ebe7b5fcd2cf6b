/* What `tierctl replay` reads: recordings, perf.data and Ramulator traces, compressed or not. */
#include <math.h>

#include "cli/replay/trace.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct trace trace;
	struct error error;
	double at_s = 0;

	write_file("input", data, size);
	if (!trace_load(&trace, "input", &(struct trace_options){ .fast_ns = 90 }, &error)) {
		check_message(error.text);
		return 0;
	}
	assert(trace.samples.count && isfinite(trace.seconds) && isfinite(trace_stall_ns(&trace)));
	vec_each(timed, &trace.samples) {
		assert(timed->at_s >= at_s && timed->sample.stall_ns >= 0);
		at_s = timed->at_s;
	}
	trace_free(&trace);
	return 0;
}
