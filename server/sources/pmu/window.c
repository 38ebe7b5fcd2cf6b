#include "server/sources/pmu/window.h"

#include "common/perf_sample.h"

/* IBS's raw data is a 32-bit word of capabilities and then its registers. */
enum {
	OP_DATA3_OFFSET = sizeof(uint32_t) + 4 * sizeof(uint64_t),
	OPEN_MISSES_SHIFT = 26,
	OPEN_MISSES_MASK = 0x3f,
};

/* How many misses were in flight when this one was filled. */
static uint32_t ibs_open_misses(const struct perf_sample *sample)
{
	uint64_t data3 = 0;

	if (sample->raw_size >= OP_DATA3_OFFSET + sizeof(data3))
		memcpy(&data3, sample->raw + OP_DATA3_OFFSET, sizeof(data3));
	return data3 >> OPEN_MISSES_SHIFT & OPEN_MISSES_MASK;
}

void window_add(struct window *window, const struct perf_event_attr *event, const void *body,
		size_t size)
{
	struct perf_sample sample;

	window->samples++;
	if (!perf_sample_parse(&sample, event, body, size) || !sample.address ||
	    sample.address >= USER_ADDRESS_END)
		return;

	enum load_source source = perf_load_source(sample.data_source);

	if (source != LOAD_NONE && source != LOAD_CACHE)
		vec_push(&window->loads, (struct load){ sample.address, sample.latency_cycles,
							ibs_open_misses(&sample) });
}

void window_weigh(const struct window *window, const struct heatmap *map, const struct costs *costs,
		  double ghz, sample_list *samples)
{
	size_t first = samples->count;
	double modelled_ns = 0;

	vec_each(load, &window->loads) {
		bool slow = (heatmap_state(map, load->address >> PAGE_SHIFT) & PLACE_MASK) ==
			    PLACE_SLOW;
		double latency_ns = slow ? costs->slow_ns : costs->fast_ns;
		double mlp = load->mlp ? load->mlp : MAX(window->mlp, 1);

		if (load->latency_cycles)
			latency_ns = load->latency_cycles / ghz;

		vec_push(samples,
			 (struct sample){ load->address, latency_ns * window->misses /
								 window->loads.count / mlp });
		modelled_ns += vec_last(samples)->stall_ns;
	}
	if (window->waiting_cycles <= 0 || modelled_ns <= 0)
		return;
	for (size_t i = first; i < samples->count; i++)
		samples->items[i].stall_ns *= window->waiting_cycles / ghz / modelled_ns;
}
