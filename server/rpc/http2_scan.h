/* http2_scan.h - follows a client's HTTP/2 frames just far enough to see where its calls begin. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* All zero is the start of a connection. */
struct http2_scan {
	uint8_t header[9];
	uint8_t header_bytes;
	bool past_preface;
	uint32_t bytes_to_skip;
	uint32_t metadata_bytes; /* of the latest call */
	uint64_t calls;
};

/* Returns how many of the bytes it took: all, unless they begin more than `max_calls` calls. */
size_t http2_scan(struct http2_scan *scan, const uint8_t *bytes, size_t size, unsigned max_calls);

/* gRPC would buffer a header of any length before refusing it. */
bool http2_is_oversized(const struct http2_scan *scan);
