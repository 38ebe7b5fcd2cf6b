#include "server/planner/brakes.h"

#include <math.h>

#include "common/clock.h"
#include "server/daemon.h"
#include "server/workload/journal.h"

enum {
	LONGEST_S = 600,
	FIGHT_S = 30,
	FIGHT_PAGES = 4096,
	FIGHT_HALF_LIFE_S = 20,
	REFAULT_S = 4,
	REFAULTS_PER_SECOND = 500, /* about 1% of a core */
	INCOMPRESSIBLE_S = 300,
	COMPRESSION_TRIAL_BYTES = 4 << 20,
	UNSTICK_S = 10,
	FORGIVE_S = 900,
};

#define FIGHT_SHARE 0.25
#define INCOMPRESSIBLE 0.8

const char *brake_reason(const struct brake *brake)
{
	return monotonic_ms() < brake->until_ms ? brake->reason : NULL;
}

static void apply(struct process *process, struct brake *brake, unsigned seconds,
		  const char *reason)
{
	int64_t now_ms = monotonic_ms();

	if (brake_reason(brake))
		return;

	bool again = brake->reason && now_ms - brake->until_ms < 4000 * (int64_t)brake->seconds;

	brake->seconds = again ? CLAMP(2 * brake->seconds, seconds, LONGEST_S) : seconds;
	brake->until_ms = now_ms + brake->seconds * 1000;
	brake->reason = reason;
	journal_warning(process->daemon, process, "%s; pausing for %u s", reason, brake->seconds);
}

/* A program that frees and refills memory looks the same, so the kernel must have the means. */
static void review_fighting(struct process *process, double seconds)
{
	const struct kernel_tiering *kernel = &process->daemon->kernel;
	struct plan *plan = &process->plan;
	uint64_t moved = process->totals.promoted + process->totals.demoted;
	double fade = exp2(-seconds / FIGHT_HALF_LIFE_S);

	plan->recent_moved = plan->recent_moved * fade + (moved - plan->seen_moved);
	plan->recent_undone =
		plan->recent_undone * fade + (process->totals.undone - plan->seen_undone);
	plan->seen_moved = moved;
	plan->seen_undone = process->totals.undone;
	if ((!kernel->numa_balancing && !kernel->demotion) ||
	    plan->recent_undone < MAX(FIGHT_PAGES, FIGHT_SHARE * plan->recent_moved))
		return;
	plan->recent_undone = 0;
	apply(process, &plan->migration_brake, FIGHT_S,
	      kernel->numa_balancing ? "the kernel's NUMA balancing is undoing tierd's moves"
				     : "the kernel's demotion is undoing tierd's moves");
}

static void review_swapping(struct process *process, double seconds)
{
	struct plan *plan = &process->plan;

	if (process->totals.refaulted - plan->seen_refaulted >
	    REFAULTS_PER_SECOND * MAX(seconds, 1))
		apply(process, &plan->swap_brake, REFAULT_S,
		      "pages that were swapped out are faulting back in");
	plan->seen_refaulted = process->totals.refaulted;
	if (plan->zram_in_bytes < COMPRESSION_TRIAL_BYTES)
		return;
	if (plan->zram_used_bytes > INCOMPRESSIBLE * plan->zram_in_bytes)
		apply(process, &plan->swap_brake, INCOMPRESSIBLE_S,
		      "its data does not compress, so swapping it saves nothing");
	plan->zram_in_bytes = plan->zram_used_bytes = 0;
}

static void forget_after(struct process *process, int64_t *due_ms, unsigned seconds, uint8_t flag,
			 uint64_t ever_set)
{
	if (monotonic_ms() < *due_ms)
		return;
	*due_ms = monotonic_ms() + seconds * 1000;
	if (!ever_set)
		return;
	heatmap_clear_flags(process->map, flag);
	process->curve_is_stale = true;
}

void brakes_review(struct process *process, double seconds)
{
	review_fighting(process, seconds);
	review_swapping(process, seconds);
	forget_after(process, &process->plan.unstick_ms, UNSTICK_S, PAGE_STUCK,
		     process->totals.failed);
	forget_after(process, &process->plan.forgive_ms, FORGIVE_S, PAGE_REFAULTED,
		     process->totals.refaulted);
}
