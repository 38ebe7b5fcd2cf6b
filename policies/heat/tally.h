/* tally.h - sample counts for the pages of one chunk: a short list at first, then an array. */
#pragma once

#include "policies/heat/plane.h"

struct tally_entry {
	float count;
	uint16_t page;
};

struct tally {
	union {
		struct tally_entry *list; /* sorted by page */
		float *array;
	};
	uint16_t length; /* of the list, or CHUNK_PAGES for the array */
};

void tally_add_listed(struct tally *tally, unsigned page, float count);

static inline void tally_add(struct tally *tally, unsigned page, float count)
{
	if (tally->length == CHUNK_PAGES)
		tally->array[page] += count;
	else
		tally_add_listed(tally, page, count);
}

static inline void tally_prefetch(const struct tally *tally, unsigned page)
{
	__builtin_prefetch(tally->length == CHUNK_PAGES ? (void *)&tally->array[page]
							: tally->list);
}

/*
 * Write out the pages whose count exceeds `least`, in order, with each count times `scale`. Returns
 * their number.
 */
unsigned tally_read(const struct tally *tally, float least, float scale,
		    struct tally_entry entries[CHUNK_PAGES]);
void tally_replace(struct tally *tally, const struct tally_entry *entries, unsigned length);
