/* migrate.h - lets a test program have its objects moved, and insist that they were. */
#pragma once

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tierobj.h>

#define require(condition) \
	((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))

#ifdef __TIEROBJ_CC__

static inline struct tobj_stats present_stats(void)
{
	struct tobj_stats stats = { .size = sizeof(stats) };

	tobj_get_stats(&stats);
	return stats;
}

/* Sends every object that is not pinned to COLD. Fails if a scope was left open. */
static inline void migrate(void)
{
	require(tobj_start() == 0);
	for (int window = 0; window < 5; window++)
		require(tobj_collect() == 0);
}

/* For where a scope may be what keeps an address good. */
static inline void migrate_if_unscoped(void)
{
	if (!tobj_scope_depth())
		migrate();
}

/* Fails unless exactly this many objects can be moved, and this many cannot. */
static inline void require_objects_at(int line, unsigned long movable, unsigned long pinned)
{
	migrate();

	struct tobj_stats stats = present_stats();
	unsigned long cold = stats.heaps[TOBJ_HEAP_COLD].objects;
	unsigned long others =
		stats.heaps[TOBJ_HEAP_NEW].objects + stats.heaps[TOBJ_HEAP_HOT].objects;

	if (cold == movable && others == pinned && !stats.pinned_bytes == !pinned)
		return;
	fflush(stdout);
	fprintf(stderr,
		"line %d: expected %lu cold objects and %lu pinned; there are %lu and %lu\n", line,
		movable, pinned, cold, others);
	exit(1);
}

#define require_objects(movable, pinned) require_objects_at(__LINE__, movable, pinned)
#define require_tiered(count) require_objects(count, 0)
#define require_moves(count) require(present_stats().promoted + present_stats().demoted >= (count))

#else

#define migrate() ((void)0)
#define migrate_if_unscoped() ((void)0)
#define require_objects(movable, pinned) ((void)(movable), (void)(pinned))
#define require_tiered(count) ((void)(count))
#define require_moves(count) ((void)0)

#endif
