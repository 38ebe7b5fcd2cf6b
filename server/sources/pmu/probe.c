#include "server/sources/pmu/probe.h"

#include <sys/ioctl.h>

enum {
	RING_PAGES = 16,
	WINDOW_SAMPLES = 100, /* 20 ms at the usual rate */
};

int probe_open(struct probe *probe, const struct pmu_setup *setup, pid_t thread, uint64_t period)
{
	int error = 0;

	*probe = (struct probe){ .attributes = pmu_sampling_attributes(setup, period) };
	probe->attributes.read_format = COUNTERS_FORMAT;
	probe->attributes.wakeup_events = WINDOW_SAMPLES;
	if (setup->leader.origin)
		error = counters_open(&probe->leader, &setup->leader, 1, thread, -1);
	if (!error && setup->miss.origin)
		error = counters_open(&probe->misses, &setup->miss, 1, thread, -1);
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

/* Sharing the counted misses among the samples that came makes up for lost and throttled ones. */
void probe_read(struct probe *probe, struct window *window)
{
	double increments[QUEUE_EVENTS];

	window->loads.count = window->samples = 0;
	window->misses = window->mlp = window->waiting_cycles = 0;
	perf_ring_drain(&probe->ring, take_sample, &(struct filling){ probe, window });
	if (!window->loads.count)
		return;
	if (probe->misses.count)
		counters_read(&probe->misses, increments);
	else
		reading_advance(&probe->sampled, probe->ring.fd, increments);

	/* Reading any member of a group gives the leader's count first. */
	double misses = increments[probe->misses.count ? 0 : probe->leader.count];

	/* If the counter had no turn on the hardware, only the samples themselves are known. */
	window->misses = MAX(misses, window->loads.count);
	counters_read(&probe->queue, increments);
	window->mlp = queue_mlp(increments);
	window->waiting_cycles = increments[ACTIVE];
}
