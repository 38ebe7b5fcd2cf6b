/*
 * frames.h - what a physical page is. Asking this way is quicker than move_pages(2), which also
 * misses pages that NUMA balancing has armed on older kernels.
 */
#pragma once

#include "server/host/topology.h"

/* It never changes once loaded, so jobs may read it. The loop's thread counts the references. */
struct frames {
	unsigned references;
	uint64_t block_pages;
	VEC(int8_t) blocks; /* each memory block's position in the topology, or negative */
};

struct frames *frames_load(struct roots roots, const struct topology *topology);
struct frames *frames_hold(struct frames *frames);
void frames_put(struct frames *frames);

/* NO_NODE if it is not known. */
int frames_node(const struct frames *frames, uint64_t frame);
/* `flags` is /proc/kpageflags. */
bool frame_starts_huge_page(int flags, uint64_t frame);
/* Whether it belongs to the same folio as the frame before it. */
bool frame_is_tail(int flags, uint64_t frame);
