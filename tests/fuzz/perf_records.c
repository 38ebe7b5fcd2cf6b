/* A perf ring and the samples in it. An input is an event's attributes, then the ring's bytes. */
#include "common/perf_sample.h"
#include "server/host/perf_ring.h"
#include "server/sources/timer_event.h"
#include "tests/fuzz/fuzz.h"

enum {
	RING_BYTES = 1024
};

struct preamble {
	uint64_t sample_type, read_format;
	uint16_t tail, unread;
};

static void take_sample(const void *body, size_t size, void *event)
{
	autofree uint8_t *exact = xmemdup(body, size);
	struct perf_sample sample;

	timer_event_interrupt(exact, size);
	if (!perf_sample_parse(&sample, event, exact, size))
		return;
	assert(!sample.raw_size || sample.raw + sample.raw_size <= exact + size);
	perf_load_source(sample.data_source);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct preamble preamble;

	if (size < sizeof(preamble))
		return 0;
	memcpy(&preamble, data, sizeof(preamble));

	autofree uint8_t *bytes = xcalloc(RING_BYTES, 1);
	struct perf_event_attr event = { .sample_type = preamble.sample_type,
					 .read_format = preamble.read_format };
	struct perf_event_mmap_page control = { .data_tail = preamble.tail * 8 };
	struct perf_ring ring = {
		.fd = -1, .control = &control, .data = bytes, .size = RING_BYTES
	};

	control.data_head = control.data_tail + preamble.unread * 8;
	for (size_t i = 0; i < size - sizeof(preamble); i++)
		bytes[(control.data_tail + i) % RING_BYTES] = data[sizeof(preamble) + i];
	perf_ring_drain(&ring, take_sample, &event);
	assert(control.data_tail == control.data_head);
	return 0;
}
