/* trace.h - a program's memory stalls over time, as they would be with every page in DRAM. */
#pragma once

#include "cli/replay/line.h"
#include "common/error.h"
#include "common/perf_sample.h"
#include "policies/value.h"

/* Pages that are resident from this time on. */
struct arrival {
	double at_s;
	uint64_t page, pages;
};

struct timed_sample {
	double at_s;
	struct sample sample;
};

struct trace {
	const char *format;
	VEC(struct timed_sample) samples; /* both in order of time */
	VEC(struct arrival) arrivals;
	double seconds, busy_s;
	/* Samples come at intervals of time, not of misses, so a slow page would draw more. */
	bool by_time;
	uint64_t lost, throttled;
	uint32_t pid;
};

struct trace_options {
	float fast_ns;
	uint32_t pid; /* of a perf.data with several processes; 0 for the most sampled */
};

/* Any format, compressed or not. Errors name the file. On failure nothing needs freeing. */
bool trace_load(struct trace *trace, const char *path, const struct trace_options *options,
		struct error *error);
void trace_free(struct trace *trace);
/* Make it last this long, each sample standing for as much more time. */
void trace_stretch(struct trace *trace, double seconds);
double trace_stall_ns(const struct trace *trace);

/* The readers of each format. */

#define RECORDING_MAGIC "tierd-recording"
#define PERF_DATA_MAGIC "PERFILE2"

enum {
	RECORDING_VERSION = 1
};

bool recording_read(struct trace *trace, struct input *input, struct line *line,
		    struct error *error);
bool ramulator_read(struct trace *trace, struct input *input, struct line *line,
		    const struct trace_options *options, struct error *error);
bool perf_data_read(struct trace *trace, struct input *input, const struct trace_options *options,
		    struct error *error);
