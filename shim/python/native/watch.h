/*
 * watch.h - samples reference count activity on a few pages of the hot set in each window.
 *
 * Every use of an object writes to its reference count. A sample write-protects ("arms") the pages
 * and polls them a few times, at growing delays: the sooner a page is written, the busier it is.
 * The linear model turns a window's samples into a grade for the block that the page lies in.
 *
 * A page that is not written may still be read, so nothing here ever calls a page cold.
 */
#pragma once

#include "budget.h"
#include "faults.h"
#include "inventory.h"
#include "model.h"
#include "pages.h"
#include "writes.h"

enum {
	/* More pages grade more blocks in a window, at up to HISTORY write faults each. */
	WATCH_MAX_PAGES = 64,
	/* Polls in a sample. More times the first write more finely, at a wake-up each. */
	WATCH_POLLS = 4,
	/* The estimates of which the median is reported. More is steadier, and slower to change. */
	WATCH_UTILISATIONS = 128
};

struct watch {
	struct writes writes;
	struct faults faults;
	struct budget budget;
	uint64_t random;
	uintptr_t next_block;

	size_t count;
	uintptr_t pages[WATCH_MAX_PAGES];
	bool armed[WATCH_MAX_PAGES];
	struct activity activity[WATCH_MAX_PAGES];

	uint64_t nr_samples, nr_writes, nr_named;
	float utilisations[WATCH_UTILISATIONS]; /* of the last pages that gave one */
	size_t nr_utilisations;
};

/*
 * Choose as many hot pages as the budget allows. With `only_source` there are no accessed bits to
 * say which are hot, so any resident page may be chosen.
 */
void watch_begin(struct watch *watch, const struct page_table *table, bool only_source,
		 struct app_hooks *hooks);
void watch_arm(struct watch *watch);

/* The time from arming to this poll. The last poll ends the sample. */
int64_t watch_poll_delay_ns(unsigned poll, int64_t interval_ns);
void watch_poll(struct watch *watch, unsigned sample, unsigned poll);

/* At the end of a window, grade the blocks and update the estimate of utilisation. */
void watch_conclude(struct watch *watch, struct page_table *table,
		    const struct inventory *inventory, bool only_source);
void watch_end(struct watch *watch);

/* The median share of a hot page's objects that are in use; 0 if unknown. */
double watch_utilisation(const struct watch *watch);
