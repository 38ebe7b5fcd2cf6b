/*
 * inventory.h - what a marking found: totals for each type, and a sample of where their bytes lie.
 *
 * About one byte in `bytes_per_sample` is sampled, and its page and type are kept. Looking those
 * pages up in the temperature table later splits each type into hot and cold, without touching an
 * object again. When the sample is full, every second entry is dropped and the rate is halved.
 *
 * The inventory holds no references, and its addresses are never dereferenced.
 */
#pragma once

#include "pages.h"

enum {
	/* Distinct type names, and slots in the hash table of type objects. The rest are summed. */
	INVENTORY_TYPES = 1024,
	INVENTORY_TYPE_SLOTS = 8192,
	/* Eight bytes each. More splits small types more exactly, and slows every report. */
	INVENTORY_SAMPLES = 49152,
	TYPE_NAME_SIZE = 64,
};

struct type_total {
	char name[TYPE_NAME_SIZE];
	double objects, bytes;
	double own_bytes; /* without tables and buffers */
	uintptr_t example;
};

struct type_slot {
	const void *type;
	uint16_t index;
	uint8_t layout;
};

struct inventory {
	struct type_total types[INVENTORY_TYPES]; /* the first stands for all that did not fit */
	size_t nr_types;
	struct type_slot slots[INVENTORY_TYPE_SLOTS];
	size_t nr_slots;
	struct {
		uint64_t page : 48, type : 16;
	} samples[INVENTORY_SAMPLES];
	size_t nr_samples;
	double bytes_per_sample, bytes_to_next_sample;
	uint64_t random;
};

struct inventory *inventory_new(uint64_t heap_bytes);

static inline size_t inventory_slot_of(const struct inventory *inventory, const void *type)
{
	size_t slot = (uintptr_t)type / 32 % INVENTORY_TYPE_SLOTS;

	while (inventory->slots[slot].type && inventory->slots[slot].type != type)
		slot = (slot + 1) % INVENTORY_TYPE_SLOTS;
	return slot;
}

/* NULL if the type is new. */
static inline const struct type_slot *inventory_find_type(const struct inventory *inventory,
							  const void *type)
{
	const struct type_slot *slot = &inventory->slots[inventory_slot_of(inventory, type)];

	return slot->type ? slot : NULL;
}

struct type_slot inventory_add_type(struct inventory *inventory, const void *type, const char *name,
				    uint8_t layout);

/*
 * Add an object's own allocation, or a table or buffer that it owns. The weight is the number of
 * objects that this one stands for. The caller adds it to the type's count of objects.
 */
void inventory_add_body(struct inventory *inventory, size_t type, uintptr_t address, size_t size,
			double weight);
void inventory_add_bytes(struct inventory *inventory, size_t type, uintptr_t address, size_t size,
			 double weight);

/* The mean size of the type of the object at an address, which may be stale; 0 if none is there. */
size_t inventory_size_at(const struct inventory *inventory, uintptr_t address);

/* Each type's bytes by the temperature of their pages, the largest first. Returns their number. */
size_t inventory_by_temperature(const struct inventory *inventory, const struct page_table *table,
				struct tier_object_type types[INVENTORY_TYPES]);
