/* plane.h - one byte for each page of a chunk, stored as a single byte while all are equal. */
#pragma once

#include <stdint.h>

enum {
	PAGE_SHIFT = 12,
	PAGE_BYTES = 1 << PAGE_SHIFT,
	CHUNK_ORDER = 9,
	CHUNK_PAGES = 1 << CHUNK_ORDER,
};

struct plane {
	uint8_t *bytes; /* NULL while uniform */
	uint8_t uniform;
};

static inline uint8_t plane_get(const struct plane *plane, unsigned page)
{
	return plane->bytes ? plane->bytes[page] : plane->uniform;
}

void plane_load(const struct plane *plane, uint8_t bytes[CHUNK_PAGES]);
/* Frees the array if the bytes turn out to be all equal. */
void plane_store(struct plane *plane, const uint8_t bytes[CHUNK_PAGES]);
void plane_fill(struct plane *plane, uint8_t value);

/* Replace each byte b of the given pages by table[b]. */
void plane_translate(struct plane *plane, unsigned first, unsigned pages, const uint8_t table[256]);
