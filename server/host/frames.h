/*
 * frames.h - facts about a physical page frame, such as its node.
 *
 * Looking the node up by memory block is quicker than asking move_pages(2). On older kernels that
 * also misses pages which NUMA balancing has protected for a hint fault.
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
