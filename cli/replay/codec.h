/* codec.h - gzip, xz and zstd behind one interface. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
	CODEC_MAGIC_BYTES = 6,
	/* Twice the largest window of any preset, `zstd --ultra -22 --long` among them. */
	CODEC_MEMORY_SHIFT = 28,
};

/* The part of a buffer that is yet to be read, or to be filled. */
struct span {
	uint8_t *at, *end;
};

enum codec_status {
	CODEC_GOING,
	CODEC_ENDED,
	CODEC_DAMAGED,
	CODEC_TOO_LARGE, /* it needs more memory than is allowed, or than there is */
};

/* A decoder reads one stream, of the several that a file may hold. */
struct codec {
	const char *name;
	void *(*start)(void); /* NULL if memory is short */
	enum codec_status (*step)(void *decoder, struct span *in, struct span *out);
	void (*stop)(void *decoder);
};

/* The codec whose stream starts with these bytes, or NULL. */
const struct codec *codec_of(struct span head);

static inline size_t span_size(struct span span)
{
	return span.end - span.at;
}
