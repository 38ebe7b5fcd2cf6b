#include "server/workload/space.h"

#include "common/clock.h"
#include "common/text.h"
#include "policies/heat/touches.h"
#include "server/workload/workloads.h"

/*
 * Even the moves that a limit forces wait this long for samples. Longer chooses them better, but
 * exceeds the limit for longer.
 */
#define WARM_UP_S 1.5

enum {
	/*
	 * What one block of a heat map is charged. It starts at a sixth of this, and grows with
	 * detail.
	 */
	BLOCK_BYTES = 40 << 10,
	/*
	 * This much is free of charge, and is enough for an ordinary process. The number of spaces
	 * has a limit of its own.
	 */
	UNCHARGED_BYTES = 8 * BLOCK_BYTES,
};

void space_init(struct space *space, struct process *process)
{
	space->process = process;
	space->map = heatmap_new();
	space->curve_is_stale = space->survey.wanted = true;
	space_warm_up(space);
}

void space_destroy(struct space *space)
{
	policy_stop(&space->policy);
	heatmap_free(space->map);
}

struct space *space_hold(struct space *space)
{
	if (space->process)
		process_hold(space->process);
	else
		service_hold(space->service);
	return space;
}

void space_put(struct space *space)
{
	if (space->process)
		process_put(space->process);
	else
		service_put(space->service);
}

/* Whose quotas it draws on. */
static uid_t space_user(const struct space *space)
{
	return space->process ? space->process->real_uid : space->service->uid;
}

static uint64_t heap_bytes(const struct space *space)
{
	uint64_t bytes = space->map->blocks.count * BLOCK_BYTES;

	if (space->process)
		return bytes + process_mappings(space->process)->count * sizeof(struct mapping);

	const struct views *views = space->service->sharing->views;

	return bytes + (views ? views->list.count * VIEW_BYTES : 0);
}

uint64_t space_heap_room(struct space *space)
{
	struct quota *heap = &space->service->workloads->quotas->heap;
	uint64_t bytes = heap_bytes(space);

	charge_set(&space->heap, heap, space_user(space), subtract_or_zero(bytes, UNCHARGED_BYTES));
	return subtract_or_zero(UNCHARGED_BYTES, bytes) + quota_room(heap, space_user(space));
}

void space_note_heap_refusal(struct space *space)
{
	space->heap_refused_ms = monotonic_ms();
}

bool space_may_cover(struct space *space, uint64_t page)
{
	if (heatmap_find(space->map, page) || space_heap_room(space) >= BLOCK_BYTES)
		return true;
	space_note_heap_refusal(space);
	return false;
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

void space_warm_up(struct space *space)
{
	space->warm_at_s = space->map->observed_s + WARM_UP_S;
}

static void add_samples(struct space *space, const struct sample *samples, size_t count)
{
	heatmap_add_samples(space->map, samples, count);
	/*
	 * A process's map shows its shared pages too, so auditing only there counts each sample
	 * once.
	 */
	if (space->process)
		audit_observe(&space->service->cost.audit, space->map, costs_of(space), samples,
			      count);
	if (space->policy.policy->observe)
		space->policy.policy->observe(space->policy.state, space->map, samples, count);
}

void space_take_samples(struct space *space, const struct sample *samples, size_t count)
{
	/*
	 * At worst each sample creates a block. Only if that could exceed the quota are they
	 * checked singly.
	 */
	if (space_heap_room(space) >= count * BLOCK_BYTES) {
		add_samples(space, samples, count);
		return;
	}
	for (const struct sample *sample = samples; sample < samples + count; sample++)
		if (space_may_cover(space, sample->address >> PAGE_SHIFT))
			add_samples(space, sample, 1);
}

void space_fit(struct space *space)
{
	int64_t start = estimate_pace_start();

	heatmap_fit(space->map);
	estimate_pace_charge(space->service, start);
	space->curve_is_stale = true;
}

void space_advance(struct space *space, double seconds, double busy_s)
{
	struct heatmap *map = space->map;

	space_heap_room(space);
	heatmap_weigh_touches(map, costs_of(space)->slow_ns / costs_of(space)->fast_ns,
			      space->service->limits.has_max_slowdown);
	heatmap_pass_time(map, seconds, busy_s);
	if (!map->round_samples)
		heatmap_fit(map);
	else if (estimate_pace_may_fit(space))
		space_fit(space);
	/* The curve of memory whose users have long been asleep no longer changes. */
	if (map->stall_rate > 1 || map->observed_s < 2 * map->min_half_life_s)
		space->heat_has_changed = true;
	if (space->heat_has_changed && !space->service->estimate_pace.rests)
		space->curve_is_stale = true;
}

void space_count(struct space *space, const struct totals *more)
{
	totals_add(&space->totals, more);
	service_count(space->service, more);
}

const struct curve *space_curve(struct space *space)
{
	if (!space->curve_is_stale)
		return &space->curve;

	int64_t start = estimate_pace_start();

	curve_build(&space->curve, space->map, costs_of(space));
	estimate_pace_charge(space->service, start);
	space->curve_is_stale = space->heat_has_changed = false;
	return &space->curve;
}

void totals_add(struct totals *sum, const struct totals *more)
{
	sum->promoted += more->promoted;
	sum->demoted += more->demoted;
	sum->paged_out += more->paged_out;
	sum->dropped += more->dropped;
	sum->reread += more->reread;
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
