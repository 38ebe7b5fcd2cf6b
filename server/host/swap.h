/* swap.h - the state of swap, zram and zswap. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "common/vec.h"
#include "server/host/roots.h"

/*
 * Page-outs stop above this memory pressure on the host. Higher goes on swapping on a host that is
 * already short.
 */
#define HIGH_PRESSURE 0.1

struct swap_state {
	uint64_t total_bytes, free_bytes;
	/*
	 * What zram and zswap hold: before compression, after it, and with the allocator's
	 * overhead.
	 */
	uint64_t original_bytes, packed_bytes, compressed_bytes;
	uint64_t cached_bytes;
	uint64_t zram_room_bytes; /* under its mem_limit; UINT64_MAX without one */
	bool has_zram, has_disk, has_zswap;
	double pressure; /* PSI's "some avg10" for memory, from 0 to 1 */
};

void swap_read(struct swap_state *swap, struct roots roots);

typedef VEC(unsigned) number_list;

/* The zram devices that are in use as swap. */
number_list swap_zram_devices(struct roots roots);

/* Of some pages that went to zram or zswap. */
struct compression {
	uint64_t original_bytes, packed_bytes;
};

void compression_add(struct compression *sum, struct compression more);

/* The share of a swapped page that still takes DRAM: of any page, or of one like these. */
double swap_dram_share(const struct swap_state *swap);
double swap_dram_share_of(const struct swap_state *swap, struct compression like);
/* Why nothing should be paged out just now, or NULL. */
const char *swap_obstacle(const struct swap_state *swap);
/* How much may be paged out before swap counts as nearly full. */
uint64_t swap_room_bytes(const struct swap_state *swap);
const char *swap_description(const struct swap_state *swap);
