/* trace.h - a program's memory stalls over time, as they would be with every page in DRAM. */
#pragma once

#include <zlib.h>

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

/* Any format, gzipped or not. Errors name the file. On failure nothing needs freeing. */
bool trace_load(struct trace *trace, const char *path, const struct trace_options *options,
		struct error *error);
void trace_free(struct trace *trace);
/* Make it last this long, each sample standing for as much more time. */
void trace_stretch(struct trace *trace, double seconds);
double trace_stall_ns(const struct trace *trace);

/* The readers of each format, and what they share. */

#define RECORDING_MAGIC "tierd-recording"
#define PERF_DATA_MAGIC "PERFILE2"

enum {
	RECORDING_VERSION = 1,
	MOST_WORDS = 4
};

struct line {
	uint64_t number;
	char text[256];
	char *words[MOST_WORDS + 1];
	int count;   /* at most MOST_WORDS + 1 */
	char ending; /* 0 if the file stops in mid-line */
	bool wide;
};

/* The next line that is neither blank nor a comment. */
bool line_read(struct line *line, gzFile file);
/* Decimal, or hexadecimal after "0x". */
bool parse_address(const char *text, uint64_t *address);

bool recording_read(struct trace *trace, gzFile file, struct line *line, struct error *error);
bool ramulator_read(struct trace *trace, gzFile file, struct line *line,
		    const struct trace_options *options, struct error *error);
/* The magic number has been read. */
bool perf_data_read(struct trace *trace, gzFile file, const struct trace_options *options,
		    struct error *error);
