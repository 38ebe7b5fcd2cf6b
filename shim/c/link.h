/* link.h - the collector's conversation with tierd. No call here waits for the server. */
#pragma once

#include "client/tier.h"
#include "shim/c/tierobj.h"

/* What the server last decided; all zero while we are not registered. */
struct advice {
	bool registered;
	enum tier_kind cold_tier;
	uint32_t window_ms;
	double promotion_target;
};

void link_open(const char *class_name);
void link_close(void);

/* The heaps have changed: report them at the next poll that can. */
void link_note_change(void);
void link_poll(const struct tobj_stats *stats, struct advice *advice);
