#include "policies/heat/tally.h"

#include <stdlib.h>
#include <string.h>

#include "common/alloc.h"

enum {
	/* A longer list saves the array's 2 KiB for more chunks, and takes longer to search. */
	LONGEST_LIST = 32,
	/* The list grows by this many entries at a time. */
	LIST_STEP = 4
};

static void store_array(struct tally *tally, const struct tally_entry *entries, unsigned length)
{
	float *array = xcalloc(CHUNK_PAGES, sizeof(*array));

	for (unsigned i = 0; i < length; i++)
		array[entries[i].page] = entries[i].count;
	free(tally->list);
	*tally = (struct tally){ .array = array, .length = CHUNK_PAGES };
}

void tally_add_listed(struct tally *tally, unsigned page, float count)
{
	unsigned at = 0;

	while (at < tally->length && tally->list[at].page < page)
		at++;
	if (at < tally->length && tally->list[at].page == page) {
		tally->list[at].count += count;
		return;
	}
	if (tally->length == LONGEST_LIST) {
		store_array(tally, tally->list, tally->length);
		tally->array[page] = count;
		return;
	}
	if (tally->length % LIST_STEP == 0)
		tally->list =
			xreallocarray(tally->list, tally->length + LIST_STEP, sizeof(*tally->list));
	memmove(tally->list + at + 1, tally->list + at,
		(tally->length++ - at) * sizeof(*tally->list));
	tally->list[at] = (struct tally_entry){ count, page };
}

unsigned tally_read(const struct tally *tally, float least, float scale,
		    struct tally_entry entries[CHUNK_PAGES])
{
	unsigned length = 0;

	for (unsigned i = 0; i < tally->length; i++) {
		struct tally_entry entry = tally->length == CHUNK_PAGES
						   ? (struct tally_entry){ tally->array[i], i }
						   : tally->list[i];

		if (entry.count > least)
			entries[length++] = (struct tally_entry){ entry.count * scale, entry.page };
	}
	return length;
}

void tally_replace(struct tally *tally, const struct tally_entry *entries, unsigned length)
{
	if (length > LONGEST_LIST) {
		store_array(tally, entries, length);
		return;
	}
	free(tally->list);
	*tally = (struct tally){ .length = length };
	if (length) {
		tally->list = xcalloc(roundup(length, LIST_STEP), sizeof(*entries));
		memcpy(tally->list, entries, length * sizeof(*entries));
	}
}
