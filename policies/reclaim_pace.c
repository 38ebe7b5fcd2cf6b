#include "policies/reclaim_pace.h"

#include <math.h>

#include "common/macros.h"

/*
 * At the fastest, a service could be emptied this many times in its idle time. Faster frees memory
 * sooner, but leaves the kernel less time to see which pages are used, and overshoots by more.
 */
#define SWEEPS_PER_IDLE_TIME 2.5
/* The top speed, as a share of its memory in a second. */
#define FASTEST_SHARE 0.25
/* The top speed under a budget, once the steps have reached the working set. */
#define CAUTIOUS_SHARE 0.01

/*
 * Refaults that count as none: a share of the service's memory a second (0.2% a minute), or a few
 * for a small service. Higher frees more of the lukewarm memory, and costs more time in faults.
 */
#define QUIET_SHARE (0.002 / 60)
#define QUIET_REFAULTS 8.0

/*
 * While steps go on, more may come back: this share of them, but never more than a share of the
 * service's memory a second. Higher rides out stray refaults, and cuts deeper into hot pages.
 */
#define RETURN_SHARE 0.04
#define MAX_RETURN_SHARE 0.001

/*
 * The share of its time that a service may wait for memory. It is the bound that matters where a
 * refault is slow, as on a disk. Higher frees more; lower pauses at every stray read.
 */
#define PRESSURE_LIMIT 0.01
/*
 * A saving lasts, so it is worth a passing cost. On top of PRESSURE_LIMIT, the service may stall
 * for this long while all of its memory is taken, and in proportion for a part.
 */
#define STALL_FOR_ALL_S 0.3

/*
 * How strongly the steps respond to a gap between the refault rate and the budget. Higher closes
 * the gap sooner, and may overshoot.
 */
#define FEEDBACK_GAIN 2.0
/*
 * A budget is not spent once less than this share of the memory is left, as refaults then buy too
 * little. Lower frees a little more.
 */
#define WORTH_SPENDING 0.1
#define FASTEST_SPENDING 0.05 /* of its memory, in a second */

/* A run has failed if this share of its last steps came back. Lower gives up sooner. */
#define FAILED_RUN_SHARE 0.1

/*
 * A garbage collector's young generation seems idle for seconds, comes back once, and is then left
 * alone by the kernel. So an eager sweep goes on through the first share of the memory, while no
 * more than the second share of what it took has come back. Higher reaches the cold pages behind a
 * larger young generation, for more refaults.
 */
#define PERSISTENT_SHARE 0.6
#define PERSISTENT_RETURN_SHARE 0.35
/* A pause is cut short once the service has grown by this factor. Lower probes more often. */
#define GROWTH 1.25
/*
 * After a scan, one step takes back this share of what it read in. Higher recovers sooner, and
 * overshoots by more.
 */
#define RECOVERY_SHARE 0.75
/* With more than this share of its memory in the swap cache, a forked child did the scan. */
#define FORKED_SHARE 0.25

enum {
	SMALLEST_STEP = 64, /* the kernel works in batches of about this size */
	/* The first step is this many times smaller than the fastest, and each doubles the last. */
	RAMP = 16,
	/*
	 * A pause lasts idle time / FIRST_PAUSE, and grows with each failed run up to idle time *
	 * LONGEST_PAUSE. Longer probes the working set less often, and finds new cold memory later.
	 */
	FIRST_PAUSE = 8,
	PAUSE_GROWTH = 3,
	LONGEST_PAUSE = 8,
	LONGEST_PAUSE_S = 1800,
	/*
	 * Pages come back some time after they left, so a step is remembered with a half-life of
	 * idle time / STEP_MEMORY. Longer rides out a slow trickle of refaults, and stops later.
	 */
	STEP_MEMORY = 3,
	/*
	 * An eager sweep starts after this long, and with a step this many times smaller than the
	 * fastest. Sooner frees memory sooner, and takes more pages that are used only now and
	 * then.
	 */
	EAGER_WAIT_S = 4,
	EAGER_RAMP = 4,
	/* An eager sweep tolerates this many times the refaults and stalls that steps bring. */
	EAGER_TOLERANCE = 3,
	/* The priming step comes after the wait / PRIMING. */
	PRIMING = 4,
	/*
	 * For the refault rate that a budget is compared with. Longer is steadier, and notices a
	 * rise later.
	 */
	REFAULT_HALF_LIFE_S = 2,
	/*
	 * The smallest step that spends a budget. Larger steps spread a step's fixed cost over more
	 * pages, and come less evenly.
	 */
	SMALLEST_SPENDING = 256,
	/* Growth by fewer pages than this does not end a pause, however small the service. */
	SMALLEST_GROWTH = 1024,
};

double reclaim_wait_s(double idle_s, bool is_eager)
{
	return is_eager ? fmin(idle_s, EAGER_WAIT_S) : idle_s;
}

static bool is_eager_sweep(const struct reclaim_pace *pace, const struct reclaim_evidence *evidence)
{
	return evidence->is_eager && !pace->cautious;
}

static double fastest_rate(const struct reclaim_pace *pace, const struct reclaim_evidence *evidence,
			   double idle_s)
{
	/* What a large step takes from the working set comes back late, and breaks the budget. */
	if (pace->cautious && evidence->budget.is_to_be_spent)
		return evidence->reclaimable * CAUTIOUS_SHARE;
	if (is_eager_sweep(pace, evidence))
		return evidence->reclaimable * FASTEST_SHARE;
	return evidence->reclaimable * fmin(SWEEPS_PER_IDLE_TIME / idle_s, FASTEST_SHARE);
}

/* Refaults a second that give no reason to stop. */
static double tolerated_rate(const struct reclaim_pace *pace,
			     const struct reclaim_evidence *evidence)
{
	double quiet = fmax(QUIET_REFAULTS, QUIET_SHARE * evidence->reclaimable);
	double of_steps = RETURN_SHARE * pace->recent_rate;

	if (evidence->budget.pressure > 0)
		quiet = evidence->budget.rate;
	if (is_eager_sweep(pace, evidence))
		return quiet + EAGER_TOLERANCE * of_steps;
	return quiet + fmin(of_steps, MAX_RETURN_SHARE * evidence->reclaimable);
}

static double tolerated_pressure(const struct reclaim_pace *pace,
				 const struct reclaim_evidence *evidence)
{
	double share = pace->cautious ? 0 : pace->recent_rate / (evidence->reclaimable + 1);

	double limit = evidence->budget.pressure ?: PRESSURE_LIMIT;
	double for_steps = STALL_FOR_ALL_S * fmin(share, FASTEST_SHARE / 2);

	if (evidence->is_eager)
		for_steps *= EAGER_TOLERANCE;
	return limit + for_steps;
}

/*
 * Add the evidence to the counters. Each step halves the run's, so they reflect its last few steps.
 */
static void add_evidence(struct reclaim_pace *pace, const struct reclaim_evidence *evidence,
			 double idle_s)
{
	pace->watched_s += evidence->seconds;
	pace->peak_reclaimable = MAX(pace->peak_reclaimable, evidence->reclaimable);
	pace->pause_left_s -= evidence->seconds;
	pace->all_reclaimed += evidence->reclaimed;
	pace->all_refaulted += evidence->refaulted;
	pace->swept += evidence->reclaimed;
	pace->unswept -= evidence->reclaimed + evidence->activated;
	if (evidence->reclaimed) {
		pace->run_reclaimed /= 2;
		pace->run_refaulted /= 2;
	}
	pace->run_reclaimed += evidence->reclaimed;
	pace->refault_rate += (1 - exp2(-evidence->seconds / REFAULT_HALF_LIFE_S)) *
			      (evidence->refaulted / evidence->seconds - pace->refault_rate);
	pace->run_refaulted += evidence->refaulted;
	pace->recent_rate =
		fmax(pace->recent_rate * exp2(-evidence->seconds * STEP_MEMORY / idle_s),
		     evidence->reclaimed / evidence->seconds);
}

/* The reason to pause, or RECLAIM_TAKING if there is none. */
static enum reclaim_phase reason_to_pause(const struct reclaim_pace *pace,
					  const struct reclaim_evidence *evidence)
{
	/* Pressure alone is not enough, as PSI leaves many swap-ins out. */
	if (evidence->refaulted > tolerated_rate(pace, evidence) * evidence->seconds)
		return RECLAIM_REFAULTING;
	if (evidence->stalled_s > tolerated_pressure(pace, evidence) * evidence->seconds)
		return RECLAIM_PRESSED;
	if (pace->phase == RECLAIM_TAKING && (evidence->exhausted || !evidence->reclaimable))
		return RECLAIM_EXHAUSTED;
	return RECLAIM_TAKING;
}

static void begin_pause(struct reclaim_pace *pace, double idle_s)
{
	pace->pause_left_s = idle_s / FIRST_PAUSE;
	pace->rate /= 4;
	pace->has_paused = pace->awaits_review = true;
}

/*
 * Stretch a pause as the service shrinks: the less that is left, the less there is to gain by
 * cutting into the working set again.
 */
static double worthwhile_pause_s(const struct reclaim_pace *pace,
				 const struct reclaim_evidence *evidence, double pause_s,
				 double longest_s)
{
	if (evidence->budget.pressure > 0)
		return pause_s;
	return fmin(pause_s * pace->peak_reclaimable / (evidence->reclaimable + 1), longest_s);
}

/* Growth shortens a pause, since the new memory may be cold, or may have made the old cold. */
static void shorten_pause_on_growth(struct reclaim_pace *pace,
				    const struct reclaim_evidence *evidence, double idle_s)
{
	if (!pace->paused_at || evidence->reclaimable < GROWTH * pace->paused_at + SMALLEST_GROWTH)
		return;
	pace->pause_left_s = fmin(pace->pause_left_s, reclaim_wait_s(idle_s, evidence->is_eager));
	pace->paused_at = 0;
}

static bool persists(const struct reclaim_pace *pace, const struct reclaim_evidence *evidence)
{
	return is_eager_sweep(pace, evidence) && !evidence->exhausted &&
	       pace->all_reclaimed < PERSISTENT_SHARE * pace->peak_reclaimable &&
	       pace->all_refaulted < PERSISTENT_RETURN_SHARE * pace->all_reclaimed;
}

/*
 * Judge a run at the end of the pause that follows it. Only then is it known how much stayed out.
 */
static void review_run(struct reclaim_pace *pace, const struct reclaim_evidence *evidence,
		       double idle_s)
{
	double shortest_s = idle_s / FIRST_PAUSE;
	double longest_s = fmax(fmin(idle_s * LONGEST_PAUSE, LONGEST_PAUSE_S), shortest_s);

	if (persists(pace, evidence) ||
	    (pace->run_reclaimed > SMALLEST_STEP &&
	     pace->run_refaulted < FAILED_RUN_SHARE * pace->run_reclaimed)) {
		pace->pause_s = 0;
	} else {
		pace->pause_s = fmin(PAUSE_GROWTH * fmax(pace->pause_s, shortest_s), longest_s);
		pace->pause_left_s = worthwhile_pause_s(pace, evidence, pace->pause_s, longest_s);
		pace->paused_at = evidence->reclaimable;
		pace->rate = 0;
		pace->cautious = true;
	}
	pace->awaits_review = false;
}

/*
 * The kernel looks at accessed bits only when it reclaims. Without an early, small step to clear
 * them, every page would seem recently used, and the first large step would take any.
 */
static uint64_t prime(struct reclaim_pace *pace, double wait_s)
{
	if (pace->primed || pace->watched_s < wait_s / PRIMING)
		return 0;
	pace->primed = true;
	return SMALLEST_STEP;
}

/*
 * Double the rate, and return the step. Beyond the inactive pages the kernel can only guess, so the
 * rate is capped by those that are left.
 */
static uint64_t speed_up(struct reclaim_pace *pace, const struct reclaim_evidence *evidence,
			 double idle_s)
{
	double fastest = fastest_rate(pace, evidence, idle_s);
	double ramp = evidence->is_eager ? EAGER_RAMP : RAMP;
	double slowest =
		fmax(pace->cautious ? 0 : fastest / ramp, SMALLEST_STEP / evidence->seconds);
	double unseen = fmin(pace->unswept, evidence->inactive) / evidence->seconds;

	pace->rate = fmax(fmin(fmin(2 * pace->rate, fastest), unseen), slowest);
	return fmin(pace->rate * evidence->seconds,
		    fmax(FASTEST_SHARE * evidence->reclaimable, SMALLEST_STEP));
}

/*
 * A sweep is over when each page that was inactive has been taken or found in use. If it took much,
 * what is left is probably the working set, which gets time to show that before the next.
 */
static void end_sweep(struct reclaim_pace *pace, const struct reclaim_evidence *evidence,
		      double idle_s)
{
	if (pace->swept > evidence->reclaimable / 2.0) {
		pace->phase = RECLAIM_SWEPT;
		pace->pause_left_s = idle_s / 2;
		pace->rate = 0;
		pace->cautious = pace->has_paused = true;
	} else {
		pace->unswept = evidence->inactive;
	}
	pace->swept = 0;
}

/*
 * The step that takes back what a scan read in. The service has done without those pages before, so
 * the step can be large.
 */
static uint64_t left_by_scan(const struct reclaim_pace *pace,
			     const struct reclaim_evidence *evidence)
{
	if (!pace->scans.scans || !is_eager_sweep(pace, evidence))
		return 0;
	return MIN(subtract_or_zero(evidence->reclaimable, pace->scans.held_before) *
			   RECOVERY_SHARE,
		   evidence->reclaimable / 2.0);
}

static uint64_t next_pages(struct reclaim_pace *pace, const struct reclaim_evidence *evidence,
			   double idle_s)
{
	double wait_s = reclaim_wait_s(idle_s, evidence->is_eager);

	if (pace->phase == RECLAIM_WATCHING && pace->watched_s < wait_s)
		return prime(pace, wait_s);

	shorten_pause_on_growth(pace, evidence, idle_s);

	enum reclaim_phase verdict = reason_to_pause(pace, evidence);

	if (verdict != RECLAIM_TAKING) {
		if (pace->phase == RECLAIM_TAKING)
			begin_pause(pace, idle_s);
		pace->phase = verdict;
		return 0;
	}
	if (pace->pause_left_s <= 0 && pace->awaits_review)
		review_run(pace, evidence, idle_s);
	if (pace->pause_left_s > 0)
		return 0;
	if (pace->phase != RECLAIM_TAKING)
		pace->run_reclaimed = pace->run_refaulted = 0;
	pace->phase = RECLAIM_TAKING;
	if (pace->unswept < SMALLEST_STEP && left_by_scan(pace, evidence) < SMALLEST_SPENDING)
		end_sweep(pace, evidence, idle_s);
	if (pace->phase != RECLAIM_TAKING)
		return 0;

	uint64_t pages = speed_up(pace, evidence, idle_s);

	return MAX(pages, left_by_scan(pace, evidence));
}

/*
 * In the long run no more pages can come back than are taken. Taking them at the refault rate that
 * the budget allows therefore settles at that rate, however long pages stay out. The feedback term
 * only gets there sooner.
 */
static uint64_t spend_budget(struct reclaim_pace *pace, const struct reclaim_evidence *evidence)
{
	const struct refault_budget *budget = &evidence->budget;

	if (!budget->is_to_be_spent || pace->phase == RECLAIM_WATCHING ||
	    pace->phase == RECLAIM_EXHAUSTED ||
	    evidence->reclaimable < WORTH_SPENDING * pace->peak_reclaimable ||
	    evidence->stalled_s > budget->pressure * evidence->seconds)
		return 0;

	double rate = budget->rate + FEEDBACK_GAIN * (budget->rate - pace->refault_rate);

	pace->owed += CLAMP(rate, 0, FASTEST_SPENDING * evidence->reclaimable) * evidence->seconds;

	uint64_t pages = pace->owed >= SMALLEST_SPENDING ? pace->owed : 0;

	pace->owed -= pages;
	return pages;
}

/* A scan leaves every page looking used, so the controller goes back to watching. */
static void start_afresh_after_scan(struct reclaim_pace *pace,
				    const struct reclaim_evidence *evidence, double idle_s)
{
	struct scan_evidence seen = { evidence->seconds, evidence->reclaimable, evidence->reclaimed,
				      evidence->refaulted,
				      reason_to_pause(pace, evidence) != RECLAIM_REFAULTING };

	/* A scan's refaults break a budget, so under one its pages are not taken again early. */
	if (!scan_watch_step(&pace->scans, &seen, idle_s) || evidence->budget.pressure > 0)
		return;
	*pace = (struct reclaim_pace){ .watched_s = -pace->scans.rest_s, .scans = pace->scans };
	/* What a forked child has read is left in the swap cache, where no page table has it. */
	if (evidence->swap_cache > evidence->reclaimable * FORKED_SHARE)
		pace->watched_s += reclaim_wait_s(idle_s, evidence->is_eager);
}

struct reclaim_step reclaim_pace_step(struct reclaim_pace *pace,
				      const struct reclaim_evidence *evidence, double idle_s)
{
	if (evidence->seconds <= 0)
		return (struct reclaim_step){ 0 };
	idle_s = fmax(idle_s, 1);
	add_evidence(pace, evidence, idle_s);
	start_afresh_after_scan(pace, evidence, idle_s);

	uint64_t pages = next_pages(pace, evidence, idle_s), spent = spend_budget(pace, evidence);

	if (spent > pages)
		return (struct reclaim_step){ spent, 4 * evidence->budget.rate * evidence->seconds,
					      true };

	/*
	 * The limit covers two steps' time: the evidence is up to a step old when this one starts.
	 */
	return (struct reclaim_step){ pages, 2 * tolerated_rate(pace, evidence) * evidence->seconds,
				      false };
}
