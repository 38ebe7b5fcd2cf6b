#include "server/rpc/http2_scan.h"

#include "common/macros.h"

enum {
	PREFACE_BYTES = 24,
	HEADERS = 1,
	CONTINUATION = 9,
	MAX_METADATA_BYTES = 32 << 10
};

static uint8_t frame_type(const struct http2_scan *scan)
{
	return scan->header[3];
}

static void begin_payload(struct http2_scan *scan)
{
	scan->header_bytes = 0;
	scan->bytes_to_skip = scan->header[0] << 16 | scan->header[1] << 8 | scan->header[2];
	if (http2_is_oversized(scan))
		return;
	if (frame_type(scan) == HEADERS)
		scan->metadata_bytes = 0;
	if (frame_type(scan) == HEADERS || frame_type(scan) == CONTINUATION)
		scan->metadata_bytes += sizeof(scan->header) + scan->bytes_to_skip;
}

size_t http2_scan(struct http2_scan *scan, const uint8_t *bytes, size_t size, unsigned max_calls)
{
	size_t taken = 0;

	if (!scan->past_preface)
		*scan = (struct http2_scan){ .past_preface = true, .bytes_to_skip = PREFACE_BYTES };
	while (taken < size) {
		size_t skipped = MIN(size - taken, scan->bytes_to_skip);
		bool ends_header = scan->header_bytes == sizeof(scan->header) - 1;

		if (skipped) {
			scan->bytes_to_skip -= skipped;
			taken += skipped;
			continue;
		}
		if (ends_header && frame_type(scan) == HEADERS) {
			if (!max_calls--)
				break;
			scan->calls++;
		}
		scan->header[scan->header_bytes++] = bytes[taken++];
		if (ends_header)
			begin_payload(scan);
	}
	return taken;
}

bool http2_is_oversized(const struct http2_scan *scan)
{
	return scan->metadata_bytes > MAX_METADATA_BYTES;
}
