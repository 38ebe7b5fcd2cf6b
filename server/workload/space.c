#include "server/workload/space.h"

#include "common/clock.h"
#include "common/text.h"
#include "server/workload/workloads.h"

void space_init(struct space *space, struct process *process)
{
	space->process = process;
	space->map = heatmap_new();
	space->curve_is_stale = space->survey.wanted = true;
}

void space_destroy(struct space *space)
{
	policy_stop(&space->policy);
	heatmap_free(space->map);
}

struct space *space_hold(struct space *space)
{
	process_hold(space->process);
	return space;
}

void space_put(struct space *space)
{
	process_put(space->process);
}

void space_choose_policy(struct space *space)
{
	const char *spec = space->service->limits.policy;
	struct error ignored;

	if (!strcmp(space->policy_spec, spec))
		return;
	policy_stop(&space->policy);
	text_copy(space->policy_spec, spec);
	if (!policy_start(&space->policy, spec, ignored.text, sizeof(ignored.text)))
		policy_start(&space->policy, DEFAULT_POLICY, ignored.text, sizeof(ignored.text));
}

static const struct costs *costs_of(const struct space *space)
{
	return &space->service->workloads->host->topology.costs;
}

void space_take_samples(struct space *space, const struct sample *samples, size_t count)
{
	heatmap_add_samples(space->map, samples, count);
	if (space->service->limits.has_max_slowdown)
		audit_observe(&space->audit, space->map, costs_of(space), samples, count);
	if (space->policy.policy->observe)
		space->policy.policy->observe(space->policy.state, space->map, samples, count);
}

void space_advance(struct space *space, double seconds, double busy_s)
{
	struct heatmap *map = space->map;

	heatmap_advance(map, seconds, busy_s);
	/* The curve of memory whose users have long been asleep no longer changes. */
	if (map->stall_rate > 1 || map->observed_s < 2 * map->min_half_life_s)
		space->curve_is_stale = true;
	if (space->service->limits.has_max_slowdown)
		audit_advance(&space->audit, space_curve(space), seconds);
	else
		space->audit = (struct audit){ 0 };
}

void space_count(struct space *space, const struct totals *more)
{
	totals_add(&space->totals, more);
	service_count(space->service, more);
}

const struct curve *space_curve(struct space *space)
{
	if (space->curve_is_stale)
		curve_build(&space->curve, space->map, costs_of(space));
	space->curve_is_stale = false;
	return &space->curve;
}

double space_slowdown(struct space *space)
{
	return curve_slowdown(space_curve(space)) * audit_correction(&space->audit);
}

void totals_add(struct totals *sum, const struct totals *more)
{
	sum->promoted += more->promoted;
	sum->demoted += more->demoted;
	sum->paged_out += more->paged_out;
	sum->failed += more->failed;
	sum->refaulted += more->refaulted;
	sum->undone += more->undone;
}

void last_move_add(struct last_move *last, uint64_t pages)
{
	/* Moves this close together are shown as one. */
	enum {
		SAME_BURST_MS = 3000
	};

	if (!pages)
		return;
	last->pages = pages + (monotonic_ms() - last->at_ms < SAME_BURST_MS ? last->pages : 0);
	last->at_ms = monotonic_ms();
}
