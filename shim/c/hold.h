/*
 * hold.h - carrying on while a scope stays open.
 *
 * One stuck scope would stall every grace period: nothing would move and no freed slot would be
 * reused. So the collector notes each object that the open scopes may have taken, as "held", and
 * excuses them from grace periods. Until they close, no guide is opened, and they add to the set
 * whatever else they take. Held objects stay put, and their slots are not reused.
 */
#pragma once

#include "shim/c/word.h"

/* Scopes that began before this epoch are long ones. 0 while nothing is held. */
extern uint64_t hold_before;

static inline bool holding(void)
{
	return load_ordered(&hold_before);
}

/* These three only after holding(), in the same scope or on the collector. */

/* Returns whether the caller's scope is a long one. If so, this was also a full fence. */
bool hold_if_long_scope(const void *object);

/* May be true of an object that nobody holds. */
bool is_held(const void *object);

/* If the freed slot is held, keep it until the long scopes have closed and return true. */
bool hold_keep_freed(char *slot);

/* The rest is for the collector. */

/* Excuse all open scopes; between visits_begin() and visits_end(). False if out of memory. */
bool hold_for_open_scopes(void);

/* Take the next step back to normal, if the long scopes have closed. */
void hold_wind_down(void);

size_t hold_freed_bytes(void);
