/*
 * ramulator.c - cache-miss traces: instructions since the last miss, the address read, and
 * perhaps one written back. They hold no times, so a simple core supplies them: misses that fit in
 * its instruction window together overlap, and share one latency between them.
 */
#include <inttypes.h>

#include "cli/replay/trace.h"

enum {
	/* The modelled core. Larger figures let more misses overlap, so that each costs less. */
	WINDOW_INSTRUCTIONS = 128,
	MAX_OUTSTANDING = 16,
	/* Such traces cover a fraction of a second, which no policy could react within. */
	STRETCHED_S = 60,
};

#define INSTRUCTION_NS 0.2
#define MAX_INSTRUCTIONS (UINT64_C(1) << 40)

struct core {
	struct trace *trace;
	float latency_ns;
	uint64_t instructions; /* since the first of the outstanding misses */
	size_t outstanding;
};

static void wait_for_misses(struct core *core)
{
	struct trace *trace = core->trace;

	for (size_t i = 0; i < core->outstanding; i++)
		(vec_last(&trace->samples) - i)->sample.stall_ns =
			core->latency_ns / core->outstanding;
	if (core->outstanding)
		trace->seconds += core->latency_ns / 1e9;
	core->outstanding = core->instructions = 0;
}

static void miss(struct core *core, uint64_t instructions, uint64_t address)
{
	struct trace *trace = core->trace;

	core->instructions += instructions + 1;
	if (!core->outstanding || core->instructions >= WINDOW_INSTRUCTIONS ||
	    core->outstanding == MAX_OUTSTANDING)
		wait_for_misses(core);
	trace->seconds += (instructions + 1) * INSTRUCTION_NS / 1e9;
	vec_push(&trace->samples, (struct timed_sample){ trace->seconds, { address, 0 } });
	core->outstanding++;
}

static bool parse_miss(const struct line *line, uint64_t *instructions, uint64_t *address)
{
	uint64_t written;

	if (line->count != 2 && line->count != 3)
		return false;
	if (line->count == 3 && !parse_address(line->words[2], &written))
		return false;
	return parse_address(line->words[0], instructions) && *instructions <= MAX_INSTRUCTIONS &&
	       parse_address(line->words[1], address);
}

bool ramulator_read(struct trace *trace, struct input *input, struct line *line,
		    const struct trace_options *options, struct error *error)
{
	struct core core = { .trace = trace, .latency_ns = options->fast_ns };

	trace->format = "ramulator";
	do {
		uint64_t instructions, address;

		if (!parse_miss(line, &instructions, &address))
			return fail(
				error,
				"%sline %" PRIu64 " is not that of a Ramulator CPU trace: "
				"INSTRUCTIONS ADDRESS [ADDRESS]",
				line->ending ? "" : "the trace may be truncated: ", line->number);
		miss(&core, instructions, address);
	} while (line_read(line, input));
	wait_for_misses(&core);
	trace->busy_s = trace->seconds;
	if (trace->seconds < STRETCHED_S)
		trace_stretch(trace, STRETCHED_S);
	return true;
}
