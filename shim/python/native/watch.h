/*
 * watch.h - samples reference count activity on a few pages of the hot set in each window.
 *
 * A sample arms the pages and looks at them a few times, each later than the last. The result
 * grades the blocks that they lie in. A page that is not written says nothing: it may be read.
 */
#pragma once

#include "budget.h"
#include "faults.h"
#include "inventory.h"
#include "model.h"
#include "pages.h"
#include "writes.h"

enum {
	WATCH_MAX_PAGES = 64,
	WATCH_LOOKS = 4,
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

/* Choose as many pages as the budget allows; any resident ones if nothing else finds the hot. */
void watch_begin(struct watch *watch, const struct page_table *table, bool only_source,
		 struct application *application);
void watch_arm(struct watch *watch);

/* When a look is due, after arming. The last one ends the sample. */
int64_t watch_look_delay_ns(unsigned look, int64_t interval_ns);
void watch_look(struct watch *watch, unsigned sample, unsigned look);

/* Learn from a complete history. */
void watch_conclude(struct watch *watch, struct page_table *table,
		    const struct inventory *inventory, bool only_source);
void watch_end(struct watch *watch);

/* The median share of a hot page's objects that are in use; 0 if unknown. */
double watch_utilisation(const struct watch *watch);
