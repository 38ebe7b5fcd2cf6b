/*
 * pins.h - keeping an object where it is until it is freed, and remembering why.
 *
 * Pinning replaces the guide in the object's registry entry with the number of a "site", and leaves
 * an ordinary pointer in the guide. The collector finds no guide to update, and so never moves the
 * object; any copy of the address, or of that pointer, stays good. Nothing counts those copies,
 * which is why only an explicit tobj_pin() can be undone.
 */
#pragma once

#include "client/tier.h"
#include "shim/c/span.h"

/* Further sites are reported together. More would name them, at 128 bytes each in every process. */
#define MAX_PIN_SITES 256
#define SHARED_SITE "several pointers that own it"

/*
 * Does nothing unless the address lies in an object. The site is a constant string that says what
 * pinned it. The caller got the address in a scope, so no move can be about to commit.
 */
void pin_object(const volatile void *address, const char *site);

/* The aging pass counts by site, from each registry entry. Ending returns the pinned bytes. */
void pins_begin_count(void);
void pins_count(uintptr_t owner, size_t size);
uint64_t pins_end_count(void);

/* The sites that pinned anything at the last count. Returns how many. */
size_t pins_list(struct tier_object_type sites[MAX_PIN_SITES]);
