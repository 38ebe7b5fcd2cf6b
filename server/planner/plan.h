/* plan.h - what the planner remembers of one process. Sizes are in pages. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Holds one kind of move back, for twice as long each time in a row. */
struct brake {
	const char *reason;
	int64_t until_ms;
	unsigned seconds;
};

struct last_move {
	uint64_t pages;
	int64_t at_ms;
};

struct plan {
	bool planned;
	uint64_t limit, reserve, waiting;
	uint64_t above_min; /* its part of what its group holds beyond fast-min */
	bool at_group_max;
	uint64_t would_promote, would_demote;
	struct last_move promotion, demotion, page_out;
	int error; /* the errno of the last move that failed as a whole, or 0 */
	bool prefetch;

	struct brake migration_brake, swap_brake;
	double recent_moved, recent_undone; /* both fade */
	uint64_t seen_moved, seen_undone, seen_refaulted;
	uint64_t zram_in_bytes, zram_used_bytes; /* of its latest page-outs */
	int64_t unstick_ms, forgive_ms;
};
