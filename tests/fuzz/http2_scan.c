/* What a client might send through its gate. The first byte says in what pieces it arrives. */
#include "server/rpc/http2_scan.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct http2_scan whole = { 0 }, pieces = { 0 };

	if (!size--)
		return 0;

	size_t piece = 1 + *data++;

	assert(http2_scan(&whole, data, size, size) == size);
	for (size_t at = 0; at < size;) {
		uint64_t calls = pieces.calls;

		at += http2_scan(&pieces, data + at, MIN(piece, size - at), 0);
		assert(pieces.calls == calls);
		at += http2_scan(&pieces, data + at, MIN(piece, size - at), 1);
		assert(pieces.calls <= calls + 1);
	}
	assert(pieces.calls == whole.calls);
	assert(http2_is_oversized(&pieces) == http2_is_oversized(&whole));
	return 0;
}
