/* perf_ring.h - a perf event and its ring buffer. */
#pragma once

#include <linux/perf_event.h>
#include <stddef.h>
#include <sys/types.h>

#include "common/macros.h"

struct perf_ring {
	int fd;
	struct perf_event_mmap_page *control;
	const uint8_t *data;
	size_t size;
	uint64_t lost, throttled;
};

/* perf_event_open(2): a descriptor or a negative errno. `leader` is a group's, or -1. */
int perf_open(struct perf_event_attr *attributes, pid_t thread, int cpu, int leader);

/* `pages` is a power of two. The descriptor is readable once the ring is half full. */
int perf_ring_open(struct perf_ring *ring, struct perf_event_attr *attributes, pid_t thread,
		   int leader, unsigned pages);
/* For whatever runs on one CPU in the cgroup whose directory is open, or below it. */
int perf_ring_open_cgroup(struct perf_ring *ring, struct perf_event_attr *attributes, int cgroup,
			  int cpu, unsigned pages);
/* For whatever runs on one CPU. */
int perf_ring_open_cpu(struct perf_ring *ring, struct perf_event_attr *attributes, int cpu,
		       unsigned pages);
void perf_ring_close(struct perf_ring *ring);

/* Hands over the body of each sample record, and counts the losses. */
typedef void perf_sample_handler(const void *body, size_t size, void *context);
void perf_ring_drain(struct perf_ring *ring, perf_sample_handler *handle, void *context);
/* Likewise for records of another type. */
void perf_ring_drain_type(struct perf_ring *ring, uint32_t type, perf_sample_handler *handle,
			  void *context);

/* What to tell an operator when perf_event_open(2) fails with this negative errno. */
const char *perf_refusal(int error);
