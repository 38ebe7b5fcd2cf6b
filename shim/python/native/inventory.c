#include "inventory.h"

#include <sys/uio.h>

struct inventory *inventory_new(uint64_t heap_bytes)
{
	struct inventory *inventory = calloc(1, sizeof(*inventory));

	if (!inventory)
		return NULL;
	strcpy(inventory->types[0].name, "(other types)");
	inventory->nr_types = 1;
	inventory->bytes_per_sample = MAX((double)heap_bytes / INVENTORY_SAMPLES, 256);
	return inventory;
}

static uint16_t index_of_name(struct inventory *inventory, const char *name)
{
	char shortened[TYPE_NAME_SIZE] = "";
	size_t length = strnlen(name, TYPE_NAME_SIZE - 1);

	/* Do not cut the name in the middle of a UTF-8 sequence. */
	while (length && (name[length] & 0xc0) == 0x80)
		length--;
	memcpy(shortened, name, length);
	for (size_t i = 1; i < inventory->nr_types; i++)
		if (strcmp(inventory->types[i].name, shortened) == 0)
			return (uint16_t)i;
	if (inventory->nr_types == INVENTORY_TYPES)
		return 0;
	memcpy(inventory->types[inventory->nr_types].name, shortened, TYPE_NAME_SIZE);
	return (uint16_t)inventory->nr_types++;
}

struct type_slot inventory_add_type(struct inventory *inventory, const void *type, const char *name,
				    uint8_t layout)
{
	struct type_slot slot = { .type = type, .layout = layout };

	if (inventory->nr_slots < INVENTORY_TYPE_SLOTS * 3 / 4) {
		slot.index = index_of_name(inventory, name);
		inventory->slots[inventory_slot_of(inventory, type)] = slot;
		inventory->nr_slots++;
	}
	return slot;
}

static void halve_samples(struct inventory *inventory)
{
	inventory->nr_samples /= 2;
	for (size_t i = 0; i < inventory->nr_samples; i++)
		inventory->samples[i] = inventory->samples[2 * i];
	inventory->bytes_per_sample *= 2;
}

/* The gaps between samples vary, so that they cannot fall into step with the records. */
void inventory_add_bytes(struct inventory *inventory, size_t type, uintptr_t address, size_t size,
			 double weight)
{
	double bytes = weight * (double)size;

	inventory->types[type].bytes += bytes;
	while (inventory->bytes_to_next_sample < bytes) {
		uintptr_t offset = (uintptr_t)(inventory->bytes_to_next_sample / weight);

		if (inventory->nr_samples == INVENTORY_SAMPLES)
			halve_samples(inventory);
		inventory->samples[inventory->nr_samples].page = (address + offset) / PAGE_BYTES;
		inventory->samples[inventory->nr_samples++].type = type;
		inventory->bytes_to_next_sample +=
			inventory->bytes_per_sample *
			(0.5 + (double)random_below(&inventory->random, 1024) / 1024);
	}
	inventory->bytes_to_next_sample -= bytes;
}

void inventory_add_body(struct inventory *inventory, size_t type, uintptr_t address, size_t size,
			double weight)
{
	inventory->types[type].own_bytes += weight * (double)size;
	inventory->types[type].example = address;
	inventory_add_bytes(inventory, type, address, size, weight);
}

size_t inventory_size_at(const struct inventory *inventory, uintptr_t address)
{
	struct {
		intptr_t references;
		const void *type;
	} header;
	/* Through the kernel, which answers with an error where memory has gone. */
	struct iovec to = { &header, sizeof(header) }, from = { (void *)address, sizeof(header) };

	if (!inventory)
		return 0;
	/* An object's header is aligned, and we read only within the page that was written. */
	if (address % sizeof(void *) || address % PAGE_BYTES > PAGE_BYTES - sizeof(header))
		return 0;
	if (process_vm_readv(getpid(), &to, 1, &from, 1, 0) != sizeof(header))
		return 0;

	const struct type_slot *slot = inventory_find_type(inventory, header.type);
	const struct type_total *total = slot ? &inventory->types[slot->index] : NULL;

	return total && total->objects > 0 ? (size_t)(total->own_bytes / total->objects) : 0;
}

static void count_at(struct tier_object_type *type, int temperature)
{
	if (temperature >= TIER_TEMPERATURE_HOT)
		type->hot_bytes++;
	else if (temperature >= TIER_TEMPERATURE_IDLE)
		type->cold_bytes++;
	else
		type->unknown_bytes++;
}

static uint64_t all_bytes(const struct tier_object_type *type)
{
	return type->hot_bytes + type->cold_bytes + type->unknown_bytes;
}

static int compare_by_size(const void *a, const void *b)
{
	return COMPARE(all_bytes(b), all_bytes(a));
}

size_t inventory_by_temperature(const struct inventory *inventory, const struct page_table *table,
				struct tier_object_type types[INVENTORY_TYPES])
{
	size_t count = inventory->nr_types;

	/* The byte fields hold counts of samples at first, and are scaled below. */
	memset(types, 0, count * sizeof(*types));
	for (size_t i = 0; i < inventory->nr_samples; i++)
		count_at(&types[inventory->samples[i].type],
			 pages_temperature(table, inventory->samples[i].page * PAGE_BYTES));

	for (size_t i = 0; i < count; i++) {
		const struct type_total *total = &inventory->types[i];
		struct tier_object_type *type = &types[i];

		if (!all_bytes(type))
			count_at(type, pages_temperature(table, total->example));

		double bytes_per_sample = total->bytes / (double)all_bytes(type);

		type->name = total->name;
		type->objects = (uint64_t)(total->objects + 0.5);
		type->hot_bytes = (uint64_t)((double)type->hot_bytes * bytes_per_sample);
		type->cold_bytes = (uint64_t)((double)type->cold_bytes * bytes_per_sample);
		type->unknown_bytes = (uint64_t)((double)type->unknown_bytes * bytes_per_sample);
	}
	qsort(types, count, sizeof(*types), compare_by_size);
	while (count && !all_bytes(&types[count - 1]))
		count--;
	return count;
}
