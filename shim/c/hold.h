/*
 * hold.h - carrying on while scopes stay open.
 *
 * One stuck scope would stall every grace period: nothing would move and no freed slot would be
 * reused. So the collector notes each object that the open scopes may have taken, as "held", and
 * excuses them from grace periods. Until they close, no guide is opened, and they add to the set
 * whatever else they take. Held objects stay put, and their slots are not reused.
 *
 * The scopes that are excused together are a generation, with a set of its own: one bit of a byte
 * for each slot. So where long scopes overlap without end, each set is still given up in its turn.
 */
#pragma once

#include "shim/c/word.h"

/* A bit for each generation that holds objects. */
extern uint8_t hold_generations;

static inline bool holding(void)
{
	return load_ordered(&hold_generations);
}

/* These three inside a scope, or on the collector. */

/* Returns whether the caller's scope is a long one. If so, this was also a full fence. */
bool hold_if_long_scope(const void *object);

bool is_held(const void *object);

/* If the freed slot is held, keep it until the long scopes have closed and return true. */
bool hold_keep_freed(char *slot);

/* The rest is for the collector. */

/* Excuse all open scopes; between visits_begin() and visits_end(). */
void hold_for_open_scopes(void);

/* Give up the sets of the generations whose scopes have closed. */
void hold_wind_down(void);

size_t hold_freed_bytes(void);
