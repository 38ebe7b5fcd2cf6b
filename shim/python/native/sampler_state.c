#include "sampler_state.h"

#include "host.h"

bool sampler_poll_heap(struct sampler *sampler)
{
	struct heap_state heap = collector_read_state();

	heap.now_ns = monotonic_ns();
	heap.heap_bytes = host_anonymous_bytes();
	heap.object_bytes = sampler->inventory ? sampler->marked.object_bytes : UINT64_MAX;

	bool collected = forecast_update(&sampler->forecast, heap, window_ns(sampler));

	if (collected)
		aging_invalidate(&sampler->aging, &sampler->table);
	if (collected && !sampler->unchecked_since_ns)
		sampler->unchecked_since_ns = heap.now_ns;
	if (collected || forecast_is_growing(&sampler->forecast))
		sampler->heap_disturbed = true;
	return collected;
}
