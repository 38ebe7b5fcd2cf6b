#include "server/sources/service_sampling.h"

#include "common/clock.h"

/*
 * Sampling starts when this share of the cgroups' CPU time belongs to no known process, and that
 * time is at least 1% of a core. Lower finds more heat, but more often samples the known processes
 * twice.
 */
#define UNFOLLOWED_SHARE 0.1
#define UNFOLLOWED_NS_PER_SECOND 1e7

enum {
	/*
	 * CPU times are compared over at least this long, as the two are read at different moments.
	 */
	CHECK_PERIOD_MS = 2000,
	/* Longer rides out a lull between bursts of work, and samples in vain for longer. */
	LINGER_MS = 60000,
};

struct service_sampling {
	const struct source *source; /* NULL while it is not sampled */
	void *state;
	unsigned generation; /* of its cgroups */

	int64_t checked_at_ns, needed_at_ms;
	uint64_t cgroup_cpu_us;
	int64_t members_cpu_ns; /* since then */
};

static void detach(struct service_sampling *sampling)
{
	if (sampling->source)
		take_pointer(sampling->source)->detach_service(sampling->state);
}

static void attach(const struct sources *sources, struct service_sampling *sampling,
		   struct service *service)
{
	vec_each(status, &sources->list) {
		if (sampling->source || status->state != SOURCE_STARTED ||
		    !status->source->attach_service)
			continue;
		sampling->state = status->source->attach_service(service);
		sampling->source = sampling->state ? status->source : NULL;
	}
}

/* True if a period has just ended in which unknown processes used enough CPU time. */
static bool check_unfollowed_time(struct service_sampling *sampling, const struct service *service)
{
	const struct cgroup_reading *reading = &service->cgroups.reading;
	double seconds = (reading->at_ns - sampling->checked_at_ns) / 1e9;
	double all_ns = subtract_or_zero(reading->usage.cpu_us, sampling->cgroup_cpu_us) * 1e3;
	bool first = !sampling->checked_at_ns;

	vec_each(member, &service->members)
		sampling->members_cpu_ns += (*member)->busy_ns;
	if (seconds * 1000 < CHECK_PERIOD_MS)
		return false;

	double unfollowed_ns = all_ns - sampling->members_cpu_ns;

	sampling->checked_at_ns = reading->at_ns;
	sampling->cgroup_cpu_us = reading->usage.cpu_us;
	sampling->members_cpu_ns = 0;
	return !first &&
	       unfollowed_ns > MAX(UNFOLLOWED_SHARE * all_ns, UNFOLLOWED_NS_PER_SECOND * seconds);
}

void service_sampling_poll(struct sources *sources, struct service *service)
{
	void **slot = &observer_state(&sources->observer, &service->slots);
	const struct service_sampling *earlier = *slot;

	/*
	 * Only placement on nodes needs samples. Reclaim by cgroup goes by the kernel's LRU lists.
	 */
	if (!service_may_demote(service) || !cgroups_are_measured(&service->cgroups) ||
	    (earlier && earlier->generation != service->cgroups.generation)) {
		service_sampling_stop(&sources->observer, service);
		return;
	}
	if (!*slot)
		*slot = xnew(struct service_sampling);

	struct service_sampling *sampling = *slot;

	sampling->generation = service->cgroups.generation;
	if (check_unfollowed_time(sampling, service)) {
		sampling->needed_at_ms = monotonic_ms();
		attach(sources, sampling, service);
	} else if (monotonic_ms() - sampling->needed_at_ms > LINGER_MS) {
		detach(sampling);
	}
	if (sampling->source)
		sampling->source->poll_service(sampling->state);
}

void service_sampling_stop(struct observer *observer, struct service *service)
{
	autofree struct service_sampling *sampling =
		take_pointer(observer_state(observer, &service->slots));

	if (sampling)
		detach(sampling);
}
