/*
 * mappings.h - names for the addresses in a heat map, such as "[heap]" or a file's.
 *
 * tierctl reads /proc/PID/maps itself. The kernel lets only those read it who could ptrace the
 * process, so the names need no rule of ours, and a process that holds its mmap lock delays only
 * this command and not the server.
 */
#pragma once

#include "common/vec.h"
#include "tierd/v1/tiering.pb-c.h"

struct named_range {
	uint64_t start, end;
	char *name; /* escaped */
};

typedef VEC(struct named_range) named_ranges;

/* By rising address. Empty if the file cannot be read. */
named_ranges mappings_read_names(uint32_t pid);
void mappings_free_names(named_ranges *mappings);

/* The part of a region that lies in one mapping, or a sum of such parts. */
struct slice {
	uint64_t start, end;
	const char *name; /* belongs to the mappings; "[unknown]" where there is none */
	double fast_bytes, slow_bytes, swap_bytes, idle_bytes;
	double stall_share;
};

typedef VEC(struct slice) slice_list;

/* By rising address. A region is taken to be spread evenly over the mappings that it spans. */
slice_list slice_heatmap(const Tierd__V1__Heatmap *map, const named_ranges *mappings);
void slice_add_share(struct slice *sum, const struct slice *slice, double share);
/* Adds the share of the slice that lies in [start, end). */
void slice_add(struct slice *sum, const struct slice *slice, uint64_t start, uint64_t end);
/* One sum for each name in [start, end), the largest first. */
slice_list sum_by_name(const slice_list *slices, uint64_t start, uint64_t end);
/* The name that holds most of [start, end), with " and others" where due. To be freed. */
char *name_of_range(const slice_list *slices, uint64_t start, uint64_t end);
