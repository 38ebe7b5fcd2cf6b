/*
 * owners.h - changing which guides own an object, for callers that are inside a scope.
 *
 * Rewritten code often gives an object to a second guide a moment before it overwrites the first,
 * as in a swap. Pinning it for that would be for good. Instead the registry entry points to a
 * record of the pair, and the object stays put only until one of the two guides is overwritten.
 */
#pragma once

#include "shim/c/span.h"

bool slot_is_owned_by(struct slot slot, const tobj_guide *guide);

/* Returns false if the object is pinned, or has two owners already. */
bool slot_add_owner(struct slot slot, tobj_guide *guide);

/* The guide's word is left as it is. Returns false if it was no owner. */
bool slot_remove_owner(struct slot slot, const tobj_guide *guide);

/* Leave an ordinary pointer in each guide that owns the object, and give the slot this state. */
void slot_set_ownerless(struct slot slot, uintptr_t state);

/* For fork(). */
void pairs_lock(void);
void pairs_unlock(void);
