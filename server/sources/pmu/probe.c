#include "server/sources/pmu/probe.h"

#include <sys/ioctl.h>

enum {
	/*
	 * The ring must hold the samples that arrive while the loop is busy. It is locked memory.
	 */
	RING_PAGES = 16,
	/*
	 * The loop is woken after this many samples, which is 20 ms at the usual rate. Fewer follow
	 * changes in MLP more closely, for more wake-ups.
	 */
	WINDOW_SAMPLES = 100,
};

int probe_open(struct probe *probe, const struct pmu_setup *setup, pid_t thread, uint64_t period)
{
	int error = 0;

	*probe = (struct probe){ .attributes = pmu_sampling_attributes(setup, period) };
	/* With wakeup_events instead, PEBS would interrupt for each sample. */
	probe->attributes.watermark = true;
	probe->attributes.wakeup_watermark = WINDOW_SAMPLES * pmu_sample_bytes(setup);
	if (setup->leader.origin)
		error = counters_open(&probe->leader, &setup->leader, 1, thread, -1);
	/*
	 * The kernel stops an event that it throttles, with its group, so misses are counted apart.
	 */
	if (!error)
		error = counters_open(&probe->misses,
				      setup->miss.origin ? &setup->miss : &setup->load, 1, thread,
				      -1);
	if (!error)
		error = perf_ring_open(&probe->ring, &probe->attributes, thread,
				       probe->leader.count ? probe->leader.fds[0] : -1, RING_PAGES);
	if (error) {
		counters_close(&probe->leader);
		counters_close(&probe->misses);
		return error;
	}
	probe->queue_refusal = counters_open(&probe->queue, setup->queue, QUEUE_EVENTS, thread, -1);
	return 0;
}

void probe_close(struct probe *probe)
{
	perf_ring_close(&probe->ring);
	counters_close(&probe->leader);
	counters_close(&probe->misses);
	counters_close(&probe->queue);
}

void probe_set_period(struct probe *probe, uint64_t period)
{
	if (!ioctl(probe->ring.fd, PERF_EVENT_IOC_PERIOD, &period))
		probe->attributes.sample_period = period;
}

struct filling {
	const struct probe *probe;
	struct window *window;
};

static void take_sample(const void *body, size_t size, void *context)
{
	struct filling *filling = context;

	window_add(filling->window, &filling->probe->attributes, body, size);
}

/* PEBS keeps samples in a buffer of its own, which reading the event empties into the ring. */
static bool flush_hardware_buffer(const struct probe *probe)
{
	uint64_t count;

	return probe->attributes.precise_ip && read(probe->ring.fd, &count, sizeof(count)) > 0;
}

/* Sharing the counted misses among the samples that came makes up for lost and throttled ones. */
void probe_read(struct probe *probe, struct window *window)
{
	double increments[QUEUE_EVENTS];

	window->loads.count = window->samples = 0;
	window->misses = window->mlp = window->waiting_cycles = 0;
	flush_hardware_buffer(probe);
	perf_ring_drain(&probe->ring, take_sample, &(struct filling){ probe, window });
	if (!window->loads.count)
		return;
	counters_read(&probe->misses, increments);
	/* If the counter had no turn on the hardware, only the samples themselves are known. */
	window->misses = MAX(increments[0], window->loads.count);
	counters_read(&probe->queue, increments);
	window->mlp = queue_mlp(increments);
	window->waiting_cycles = increments[ACTIVE];
}
