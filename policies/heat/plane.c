#include "policies/heat/plane.h"

#include <stdlib.h>
#include <string.h>

#include "common/alloc.h"

void plane_load(const struct plane *plane, uint8_t bytes[CHUNK_PAGES])
{
	if (plane->bytes)
		memcpy(bytes, plane->bytes, CHUNK_PAGES);
	else
		memset(bytes, plane->uniform, CHUNK_PAGES);
}

void plane_fill(struct plane *plane, uint8_t value)
{
	free(plane->bytes);
	*plane = (struct plane){ .uniform = value };
}

void plane_store(struct plane *plane, const uint8_t bytes[CHUNK_PAGES])
{
	if (!memcmp(bytes, bytes + 1, CHUNK_PAGES - 1))
		plane_fill(plane, bytes[0]);
	else if (plane->bytes)
		memcpy(plane->bytes, bytes, CHUNK_PAGES);
	else
		plane->bytes = xmemdup(bytes, CHUNK_PAGES);
}

void plane_translate(struct plane *plane, unsigned first, unsigned pages, const uint8_t table[256])
{
	uint8_t bytes[CHUNK_PAGES];

	if (!plane->bytes && (pages == CHUNK_PAGES || table[plane->uniform] == plane->uniform)) {
		plane->uniform = table[plane->uniform];
		return;
	}
	plane_load(plane, bytes);
	for (unsigned page = first; page < first + pages; page++)
		bytes[page] = table[bytes[page]];
	plane_store(plane, bytes);
}
