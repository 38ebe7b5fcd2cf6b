/* migrate.h - lets a test program have its objects moved, and insist that they were. */
#pragma once

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tierobj.h>

#define require(condition) \
	((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))

#ifdef __TIEROBJ_CC__

/* Sends every object to COLD. Fails if a scope was left open. */
static inline void migrate(void)
{
	require(tobj_start() == 0);
	for (int window = 0; window < 5; window++)
		require(tobj_collect() == 0);
}

/* Fails unless exactly this many objects exist and all can be moved. */
static inline void require_tiered(unsigned long count)
{
	struct tobj_stats stats = { .size = sizeof(stats) };

	migrate();
	tobj_get_stats(&stats);
	if (stats.heaps[TOBJ_HEAP_COLD].objects == count && !stats.heaps[TOBJ_HEAP_NEW].objects &&
	    !stats.heaps[TOBJ_HEAP_HOT].objects)
		return;
	fflush(stdout);
	fprintf(stderr, "expected %lu objects, all cold; NEW has %lu, HOT %lu and COLD %lu\n",
		count, stats.heaps[0].objects, stats.heaps[1].objects, stats.heaps[2].objects);
	exit(1);
}

static inline void require_moves(unsigned long count)
{
	struct tobj_stats stats = { .size = sizeof(stats) };

	tobj_get_stats(&stats);
	require(stats.promoted + stats.demoted >= count);
}

#else

#define migrate() ((void)0)
#define require_tiered(count) ((void)(count))
#define require_moves(count) ((void)0)

#endif
