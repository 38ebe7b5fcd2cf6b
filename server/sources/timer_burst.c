#include "server/sources/timer_burst.h"

#include "common/clock.h"
#include "server/base/alarm.h"

enum {
	/*
	 * The period within a burst: at least GAP_NS, and at least this many times the cost of an
	 * interrupt. Closer samples detect shorter stays, but bound each one's misses less tightly.
	 */
	GAP_NS = 120000,
	GAP_IN_INTERRUPTS = 5,
	/* Ordinary samples for each one in a burst. Fewer learns sooner, and costs more. */
	USUAL_SAMPLES = 4,
	/* A process whose first bursts showed few cache hits gets one only every SELDOM_MS. */
	FIRST_BURSTS = 8,
	SELDOM_MS = 10000,
	/*
	 * A change of period discards the time since a thread's last sample, so a burst is
	 * scheduled only if the threads average this many samples a round.
	 */
	MIN_SAMPLES_PER_THREAD = 10,
};

/* With a miss share above this, bursts have found too few hits to be worth their usual rate. */
#define FEW_HITS 0.8

static struct {
	VEC(struct burst *) list;
	struct alarm end;
	bool has_alarm;
} bursts;

void burst_schedule_if_due(struct burst *burst, struct thread_set *set)
{
	const struct process *process = set->process;
	bool promising = burst->count < FIRST_BURSTS ||
			 dwell_miss_share(&process->space.service->cost.audit.dwell) < FEW_HITS;
	int64_t rest_ms = (int64_t)set->period * USUAL_SAMPLES * BURST_SAMPLES / NS_PER_MS;

	if (burst->set || monotonic_ms() < burst->due_ms || !set->threads.count ||
	    process->busy_ns / set->threads.count < MIN_SAMPLES_PER_THREAD * set->period)
		return;
	burst->set = set;
	burst->count++;
	burst->due_ms = monotonic_ms() + MAX(rest_ms, promising ? 0 : SELDOM_MS);
	vec_push(&bursts.list, burst);
}

/* Drain the rings first, as what they hold belongs to the period that is ending. */
static void switch_period(struct burst *burst, uint64_t period_ns, bool under_way)
{
	vec_each(thread, &burst->set->threads)
		burst->set->operations->read(*thread);
	thread_set_change_period(burst->set, period_ns);
	burst->under_way = under_way;
}

void burst_cancel(struct burst *burst)
{
	vec_drop(&bursts.list, burst);
	if (!bursts.list.count)
		vec_free(&bursts.list);
	burst->set = NULL;
}

static void end_bursts(struct alarm *alarm unused_parameter)
{
	for (size_t i = bursts.list.count; i--;) {
		struct burst *burst = bursts.list.items[i];

		if (!burst->under_way)
			continue;
		switch_period(burst, burst->period_ns, false);
		burst_cancel(burst);
	}
}

void bursts_begin(struct loop *loop, uint64_t cost_ns)
{
	uint64_t gap_ns = MAX(GAP_NS, GAP_IN_INTERRUPTS * cost_ns);

	if (!bursts.list.count)
		return;
	if (!bursts.has_alarm)
		bursts.has_alarm = !alarm_init(&bursts.end, loop, end_bursts);
	if (!bursts.has_alarm)
		return;
	end_bursts(&bursts.end);
	vec_each(burst, &bursts.list) {
		(*burst)->period_ns = (*burst)->set->period;
		switch_period(*burst, gap_ns, true);
	}
	alarm_once(&bursts.end, (double)gap_ns * BURST_SAMPLES / 1e9);
}
