/*
 * uplink.h - tells the server what has changed, and never blocks on it.
 *
 * Only blocks whose temperatures have changed are sent. When the server starts a new session, as
 * after a restart, everything is sent again.
 */
#pragma once

#include "inventory.h"
#include "pages.h"

enum {
	MAX_WARNINGS = 6,
	SENTENCE_SIZE = 256
};

/* What the server has told us. */
struct registration {
	bool registered;
	char error[SENTENCE_SIZE];
	char class_name[64];
	uint64_t fast_bytes, slow_bytes, swap_bytes, reports;
};

struct warnings {
	char text[MAX_WARNINGS][SENTENCE_SIZE];
	size_t count;
};

struct findings {
	struct page_table *table;
	const struct inventory *inventory; /* NULL before the first marking */
	double utilisation;
	const struct warnings *warnings;
};

struct uplink {
	struct tier_shim *shim;
	char first_error[SENTENCE_SIZE]; /* what libtier says until anything has happened */
	int64_t opened_at_ns;
	uint64_t session;
	bool summary_is_due;
	struct registration registration;
};

/* False when out of memory. */
bool uplink_open(struct uplink *uplink, const struct tier_shim_options *options);

/* Receive, then report. True if the next call should come soon. */
bool uplink_serve(struct uplink *uplink, const struct findings *findings);
