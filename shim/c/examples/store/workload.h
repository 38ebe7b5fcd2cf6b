/* workload.h - which keys the store's client asks for, and how large their values are. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum operation {
	READ,
	UPDATE,
	REMOVE
};

struct request {
	uint32_t item; /* below nr_items */
	enum operation operation;
};

struct workload {
	size_t nr_items;
	/* "tenth" (a scattered tenth of the items), "zipf" (YCSB's), or a file of items. */
	const char *pattern;
	/* Of a value with its header, or else a file with one for each item. */
	const char *size;
	double update_share, remove_share;

	uint32_t *sizes, *items;
	size_t nr_listed, position;
	uint32_t uniform_size, largest_size;
	uint64_t random;
	double zeta;
};

/* Files hold 32-bit numbers in the machine's byte order. Exits if one is unfit. */
void workload_prepare(struct workload *workload);
struct request workload_next(struct workload *workload);

static inline uint32_t workload_size(const struct workload *workload, uint32_t item)
{
	return workload->sizes ? workload->sizes[item] : workload->uniform_size;
}
