/*
 * zram_aging.h - moving what stays cold in zram to its backing device, or recompressing it.
 *
 * Both act on everything that a device holds, whoever put it there, so the operator has to ask for
 * them. Writes are capped for each day, to spare a flash disk.
 */
#pragma once

#include "server/base/pool.h"
#include "server/host/roots.h"

struct zram_settings {
	bool writeback, recompress;
	double cold_after_s;
	uint64_t daily_write_bytes;
};

/* One pass over the devices that are in use as swap, and what it leaves for the next. */
struct zram_pass {
	struct zram_settings settings;
	struct roots roots;
	const char *state_dir; /* which keeps the day's count across a restart */
	int64_t marked_ms;     /* when all pages were last marked; 0 if they never were */
	uint64_t day, written_pages;

	bool has_backing_device, has_second_compressor;
	bool is_unfinished; /* there is more to write, and room for it today */
	int error;	    /* an errno */
};

/* `day` counts from any start. It may take minutes, so it is for a job's thread. */
void zram_pass_run(struct zram_pass *pass, int64_t now_ms, uint64_t day);
/* Whether pages that do not compress have a disk to go to. */
bool zram_pass_has_disk_room(const struct zram_pass *pass);

/* All zero is a start. */
struct zram_aging {
	struct zram_pass last; /* all zero while it is not asked for */
	int64_t due_ms;

	struct job job;
	struct work_queue *queue; /* NULL unless a pass is running */
	struct zram_pass running;
};

/* Once a round. It needs the first three fields of `terms`. */
void zram_aging_follow(struct zram_aging *aging, const struct zram_pass *terms, struct pool *pool);
