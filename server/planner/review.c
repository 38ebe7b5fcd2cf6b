#include "server/planner/review.h"

#include <math.h>

#include "common/clock.h"
#include "server/workload/journal.h"
#include "server/workload/workloads.h"

enum {
	/*
	 * The kernel is working against us if it has lately undone this many moves, and
	 * CONFLICT_SHARE of them all. Lower gives up sooner; higher is less often misled by a
	 * program that refills its memory.
	 */
	CONFLICT_PAGES = 4096,
	CONFLICT_HALF_LIFE_S = 20,
	CONFLICT_PAUSE_S = 30,
	/*
	 * Page-outs pause above this rate of refaults, which costs about 1% of a core. Higher saves
	 * more memory, and costs the process more time.
	 */
	REFAULTS_PER_SECOND = 500,
	REFAULT_PAUSE_S = 4,
	/*
	 * When to retry a page that would not move, and one that came back from swap. Sooner finds
	 * pages that have changed, and repeats more failures.
	 */
	STUCK_RETRY_S = 10,
	REFAULT_RETRY_S = 900,
};

#define CONFLICT_SHARE 0.25

static void warn_of(struct space *space, const struct brake *brake)
{
	if (space->process)
		journal_warning(space->service->workloads, space->process, "%s; pausing for %u s",
				brake->reason, brake->seconds);
	else
		journal_service_warning(space->service, "%s; pausing for %u s", brake->reason,
					brake->seconds);
}

static void review_class(struct space *space, struct plan *plan)
{
	const struct qos_class *class = &space->service->class;

	if ((plan->priority && class->priority > plan->priority) ||
	    (!(class->tiers & ALLOW_SWAP) && class->tiers != plan->tiers)) {
		plan->prefetch = true;
		space->moves.prefetch_key = 0;
	}
	if (class->tiers != plan->tiers)
		space->moves.held_by = NULL;
	plan->priority = class->priority;
	plan->tiers = class->tiers;
}

/*
 * A program that frees and refills memory also seems to undo moves. So back off only if the
 * kernel's own tiering is switched on.
 */
static void review_undone_moves(struct space *space, struct plan *plan, double seconds)
{
	const struct kernel_tiering *kernel = &space->service->workloads->host->kernel;
	uint64_t moved = space->totals.promoted + space->totals.demoted;
	double fade = exp2(-seconds / CONFLICT_HALF_LIFE_S);

	plan->recent_moved = plan->recent_moved * fade + (moved - plan->seen_moved);
	plan->recent_undone =
		plan->recent_undone * fade + (space->totals.undone - plan->seen_undone);
	plan->seen_moved = moved;
	plan->seen_undone = space->totals.undone;
	if ((!kernel->numa_balancing && !kernel->demotion) ||
	    plan->recent_undone < MAX(CONFLICT_PAGES, CONFLICT_SHARE * plan->recent_moved))
		return;
	plan->recent_undone = 0;
	if (brake_apply(&plan->migration_brake, CONFLICT_PAUSE_S,
			kernel->numa_balancing
				? "the kernel's NUMA balancing is undoing tierd's moves"
				: "the kernel's demotion is undoing tierd's moves"))
		warn_of(space, &plan->migration_brake);
}

static void review_swapping(struct space *space, struct plan *plan, double seconds)
{
	uint64_t refaulted = space->totals.refaulted - plan->seen_refaulted;

	plan->seen_refaulted = space->totals.refaulted;
	if (refaulted > REFAULTS_PER_SECOND * MAX(seconds, 1) &&
	    brake_apply(&plan->swap_brake, REFAULT_PAUSE_S,
			"pages that were swapped out are faulting back in"))
		warn_of(space, &plan->swap_brake);
	if (brake_if_incompressible(&plan->swap_brake, &plan->compression, &space->moves,
				    space->service->workloads->host))
		warn_of(space, &plan->swap_brake);
}

static void forget_after(struct space *space, int64_t *due_ms, unsigned seconds, uint8_t flag,
			 uint64_t ever_set)
{
	if (monotonic_ms() < *due_ms)
		return;
	*due_ms = monotonic_ms() + seconds * 1000;
	if (!ever_set)
		return;
	heatmap_clear_flags(space->map, flag);
	space->curve_is_stale = true;
}

void review_space(struct space *space, struct plan *plan, double seconds)
{
	review_class(space, plan);
	review_undone_moves(space, plan, seconds);
	review_swapping(space, plan, seconds);
	forget_after(space, &plan->stuck_retry_ms, STUCK_RETRY_S, PAGE_STUCK, space->totals.failed);
	forget_after(space, &plan->refault_retry_ms, REFAULT_RETRY_S, PAGE_REFAULTED,
		     space->totals.refaulted);
}
