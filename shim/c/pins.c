#include "shim/c/pins.h"

#include <stdio.h>
#include <string.h>

#include "shim/c/owners.h"

enum {
	SITE_EXPLICIT, /* its registry entry is SLOT_PINNED itself */
	SITE_OTHER,
	SITE_PAIRED,
	FIRST_HASHED_SITE,
	MAX_PROBES = 16, /* more fills the table further, but slows each pin once it is full */
};

static struct site {
	const char *key;
	bool named;
	char name[96]; /* a copy, as the program may unload the library that has the string */
	uint64_t objects, bytes;
} sites[MAX_PIN_SITES] = {
	[SITE_EXPLICIT] = { .named = true, .name = "tobj_pin" },
	[SITE_OTHER] = { .named = true, .name = "other places" },
	[SITE_PAIRED] = { .named = true, .name = "two pointers that share it" },
};

/* A hash table without locks, keyed by the address of the site's string. */
static unsigned number_of(const char *text)
{
	for (unsigned probe = 0; probe < MAX_PROBES; probe++) {
		unsigned number = FIRST_HASHED_SITE +
				  ((uintptr_t)text + probe) % (MAX_PIN_SITES - FIRST_HASHED_SITE);
		struct site *site = &sites[number];
		const char *key = load_relaxed(&site->key);

		if (!key && compare_exchange(&site->key, &key, text)) {
			/* The end of a long path says most. */
			strcpy(site->name,
			       text + subtract_or_zero(strlen(text), sizeof(site->name) - 1));
			store_release(&site->named, true);
			return number;
		}
		if (key == text)
			return number;
	}
	return SITE_OTHER;
}

void pin_object(const volatile void *address, const char *site)
{
	if (!space_contains((const void *)address))
		return;

	TOBJ_SCOPE;
	struct slot slot = slot_at((const void *)address);
	uintptr_t owner = slot.span ? load_relaxed(slot.owner) : SLOT_FREE;

	/* Any other pin outlasts an explicit one. */
	if (owner >= SLOT_LOOSE && (!is_pinned(owner) || owner == SLOT_PINNED))
		slot_set_ownerless(slot, SLOT_PINNED + number_of(site));
}

void tobj_pin(const void *address)
{
	TOBJ_SCOPE;
	struct slot slot = slot_at(address);
	uintptr_t owner = slot.span ? load_relaxed(slot.owner) : SLOT_FREE;

	if (is_pair(owner))
		pin_object(address, SHARED_SITE);
	else if (owner >= SLOT_LOOSE && !is_pinned(owner))
		slot_set_ownerless(slot, SLOT_PINNED);
}

void pins_begin_count(void)
{
	for (size_t i = 0; i < MAX_PIN_SITES; i++)
		sites[i].objects = sites[i].bytes = 0;
}

void pins_count(uintptr_t owner, size_t size)
{
	if (!is_pinned(owner) && !is_pair(owner))
		return;

	struct site *site = &sites[is_pair(owner) ? SITE_PAIRED : owner - SLOT_PINNED];

	site->objects++;
	site->bytes += size;
}

uint64_t pins_end_count(void)
{
	uint64_t bytes = 0;

	for (size_t i = 0; i < MAX_PIN_SITES; i++)
		bytes += sites[i].bytes;
	return bytes;
}

size_t pins_list(struct tier_object_type list[MAX_PIN_SITES])
{
	size_t count = 0;

	for (size_t i = 0; i < MAX_PIN_SITES; i++)
		if (sites[i].objects && load_acquire(&sites[i].named))
			list[count++] =
				(struct tier_object_type){ sites[i].name, sites[i].objects,
							   .unknown_bytes = sites[i].bytes };
	return count;
}
