/*
 * hold.h - carrying on while scopes stay open.
 *
 * One stuck scope would stall every grace period: nothing would move and no freed slot would be
 * reused. So the collector marks as "held" each object whose address the open scopes may have, and
 * then exempts those scopes from grace periods. This is like falling back from epochs to hazard
 * pointers for the slow readers only.
 *
 * The scopes that are exempted together are a generation. Each has a set of held objects, which is
 * one bit of a byte for each slot. A set is dropped when the last scope of its generation closes,
 * so memory is reused even where long scopes overlap without end.
 *
 * Invariants:
 *  - Every object whose address an exempt scope has is in the set of that scope's generation.
 *  - While any generation exists no guide gains OPEN, so an exempt scope takes each further object
 *    through the slow path, which adds it to the set.
 *  - A held object is not moved. If it is freed, its slot waits as SLOT_HELD.
 */
#pragma once

#include "shim/c/word.h"

/* A bit for each generation that holds objects. */
extern uint8_t hold_generations;

static inline bool holding(void)
{
	return load_ordered(&hold_generations);
}

/* Call these three inside a scope, or on the collector. */

/* If the caller's scope is a long one, hold the object, with a full fence, and return true. */
bool hold_if_long_scope(const void *object);

bool is_held(const void *object);

/* If the freed slot is held, keep it until the long scopes have closed and return true. */
bool hold_keep_freed(char *slot);

/* The rest is for the collector. */

/* Make a generation of all open scopes. Call it between visits_begin() and visits_end(). */
void hold_for_open_scopes(void);

/* Give up the sets of the generations whose scopes have closed. */
void hold_end_generations(void);

size_t hold_freed_bytes(void);
