/* pins.h - keeping an object where it is until it is freed, and remembering why. */
#pragma once

#include "client/tier.h"
#include "shim/c/span.h"

#define MAX_PIN_SITES 256
#define SHARED_SITE "several pointers that own it"

/*
 * Does nothing unless the address lies in an object. The site is a constant string that says what
 * pinned it. The caller got the address in a scope, so no move can be about to commit.
 */
void pin_object(const volatile void *address, const char *site);

/* For the collector's census. Counting takes a registry entry; ending returns the pinned bytes. */
void pins_begin_count(void);
void pins_count(uintptr_t owner, size_t size);
uint64_t pins_end_count(void);

/* The sites that pinned anything at the last count. Returns how many. */
size_t pins_list(struct tier_object_type sites[MAX_PIN_SITES]);
