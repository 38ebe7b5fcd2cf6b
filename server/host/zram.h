/* zram.h - one zram device, by its folder in sysfs. Results are 0 or a negative errno. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

bool zram_has_backing_device(int device);
bool zram_has_second_compressor(int device);

/* Marks the pages that have not been read for so long. It fails unless the kernel keeps ages. */
int zram_mark_older(int device, unsigned seconds);
/* The mark stays on each page until it is read. */
int zram_mark_all(int device);

/*
 * A device's writeback limit, which the kernel counts down. It is the only way to cut a writeback
 * short.
 */
struct zram_limit {
	uint64_t enabled, pages;
};

int zram_read_limit(int device, struct zram_limit *limit);
int zram_set_limit(int device, struct zram_limit limit);
/* To the backing device, in all. */
uint64_t zram_pages_written(int device);
/* `kind` is "idle" for the marked pages, or "huge" for those that did not compress. */
int zram_write_back(int device, const char *kind);
/* Of the marked pages. */
int zram_recompress(int device);
/* Gives back the room that pages have left behind. */
int zram_compact(int device);
