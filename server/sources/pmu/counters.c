#include "server/sources/pmu/counters.h"

#include "common/cleanup.h"
#include "server/host/perf_ring.h"

/* No core or CHA has more misses than this in flight; a larger ratio is a miscount. */
#define MAX_MLP 64.0

int counters_open(struct counters *counters, const struct event *events, unsigned count,
		  pid_t thread, int cpu)
{
	*counters = (struct counters){ 0 };
	for (const struct event *event = events; event < events + count; event++) {
		struct perf_event_attr attributes = {
			.type = event->type,
			.config = event->config,
			.config1 = event->config1,
			.read_format = COUNTERS_FORMAT,
			.exclude_kernel = thread >= 0,
			.exclude_hv = thread >= 0,
		};
		int leader = counters->count ? counters->fds[0] : -1;
		int fd = -ENOENT;

		if (event->origin)
			fd = perf_open(&attributes, thread, cpu, leader);

		if (fd < 0) {
			counters_close(counters);
			return fd;
		}
		counters->fds[counters->count++] = fd;
	}
	return 0;
}

void counters_close(struct counters *counters)
{
	while (counters->count)
		close_fd(&counters->fds[--counters->count]);
}

bool reading_advance(struct reading *last, int fd, double increments[QUEUE_EVENTS])
{
	struct reading now = { 0 };

	increments[OCCUPANCY] = increments[ACTIVE] = 0;
	if (fd < 0 || read(fd, &now, sizeof(now)) <= (ssize_t)offsetof(struct reading, values))
		return false;

	bool ran = now.running_ns > last->running_ns;

	for (int i = 0; ran && i < QUEUE_EVENTS; i++)
		increments[i] = (double)subtract_or_zero(now.values[i], last->values[i]) *
				(now.enabled_ns - last->enabled_ns) /
				(now.running_ns - last->running_ns);
	*last = now;
	return ran;
}

bool counters_read(struct counters *counters, double increments[QUEUE_EVENTS])
{
	return reading_advance(&counters->last, counters->count ? counters->fds[0] : -1,
			       increments);
}

double queue_mlp(const double increments[QUEUE_EVENTS])
{
	if (increments[OCCUPANCY] <= 0 || increments[ACTIVE] <= 0)
		return 0;
	return CLAMP(increments[OCCUPANCY] / increments[ACTIVE], 1, MAX_MLP);
}
