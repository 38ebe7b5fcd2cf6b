/* perf_sample.h - the body of a PERF_RECORD_SAMPLE, from a ring or from a perf.data file. */
#pragma once

#include <linux/perf_event.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Larger ones are the kernel's, or no address at all. */
#define USER_ADDRESS_END (UINT64_C(1) << 56)

/* Fields that the event does not record are zero. */
struct perf_sample {
	uint64_t id, ip, time_ns, address, period, data_source;
	uint32_t pid, tid;
	uint32_t latency_cycles;
	const uint8_t *raw;
	uint32_t raw_size;
};

/* False if the body is shorter than the event's sample_type calls for. */
bool perf_sample_parse(struct perf_sample *sample, const struct perf_event_attr *event,
		       const void *body, size_t size);

enum load_source {
	LOAD_UNKNOWN,
	LOAD_NONE, /* a store, or no access at all */
	LOAD_CACHE,
	LOAD_LOCAL_DRAM,
	LOAD_REMOTE_DRAM,
	LOAD_EXPANDER, /* CXL or persistent memory */
};

enum load_source perf_load_source(uint64_t data_source);
