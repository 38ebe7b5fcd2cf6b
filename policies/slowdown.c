#include "policies/slowdown.h"

#include <math.h>

#include "policies/heat/evidence.h"

/*
 * The loss is held between these shares of the budget. A wider band moves fewer pages for noise,
 * and leaves more of the budget unused. Chosen on the traces of `make bench ONLY=replay`.
 */
#define LOW 0.92
#define HIGH 0.98
/* Pages that together cost this share of the budget are demoted even in the band's lower half. */
#define NEGLIGIBLE 0.002
/*
 * Idle pages displace active slow ones whose unexplained cost is this many times theirs. Lower
 * moves more pages.
 */
#define IDLE_EXCHANGE_RATIO 4

/*
 * These set the range around the estimated loss, and not the estimate. They are allowances for the
 * model, not measured errors. A timer's samples may be hits that no burst has revealed, and the
 * time without an address may be spent anywhere, or on nothing.
 */
#define TIMER_LOW 0.3
#define MISS_SHARE_ERROR 0.05 /* added to the miss share */
#define TIMER_BIAS 0.005      /* a share of the CPU time, taken off the low end */
#define COUNTER_LOW 0.75
#define UNEXPLAINED_HIGH 1.2

/*
 * Control periods are run only if more than this share of the time is unexplained. Lower clears
 * smaller doubts, and moves pages back and forth for more services.
 */
#define WORTH_A_TRIAL 0.15
/* Above this exposure the trial has contrast enough, and a control period would take much DRAM. */
#define MAX_CONTROLLED_EXPOSURE 0.3

enum {
	/*
	 * How long the audit remembers. Longer is steadier, and corrects a changed program later.
	 */
	AUDIT_HALF_LIFE_S = 15,
	RECENT_HALF_LIFE_S = 6,
	/* With this many samples, the audit and the curve count equally. Bad news needs fewer. */
	TRUSTED_SAMPLES = 100,
	TRUSTED_BAD_SAMPLES = 25,
	/*
	 * The audit scales the curve by no more than this factor, either way. Any loss beyond it is
	 * added as it is, with the short half-life below.
	 */
	MAX_CORRECTION = 4,
	/* The half-width of the range for sampling noise, in standard deviations. */
	DEVIATIONS = 2,
	EXCESS_HALF_LIFE_S = 2,
	/*
	 * With more recent samples than this, a chunk has become hot, and is not just being passed
	 * through.
	 */
	PASSING_SAMPLES = 8,
};

/*
 * Whether a sample is a stray access to an idle page. A program that wanders through its memory
 * keeps making those, so they give idle pages a cost. One whose hot set has moved does not.
 */
static bool wakes_idle_page(const struct chunk *chunk, unsigned page)
{
	return evidence_idle_s(plane_get(&chunk->evidence, page)) >= IDLE_PROVEN_S &&
	       chunk->recent <= PASSING_SAMPLES;
}

void audit_observe(struct audit *audit, const struct heatmap *map, const struct costs *costs,
		   const struct sample *samples, size_t count)
{
	for (const struct sample *sample = samples; sample < samples + count; sample++) {
		const struct chunk *chunk = heatmap_find(map, sample->address >> PAGE_SHIFT);
		unsigned page = (sample->address >> PAGE_SHIFT) % CHUNK_PAGES;
		bool slow = chunk && (plane_get(&chunk->state, page) & PLACE_MASK) == PLACE_SLOW;
		/* What a slow page loses, or what a fast page would lose if it were slow. */
		double lost_ns = sample->stall_ns * (costs->slow_ns - costs->fast_ns) /
				 (slow ? costs->slow_ns : costs->fast_ns);

		audit->sample_ns = sample->stall_ns;
		audit->round_lost_ns += slow ? lost_ns : 0;
		audit->samples += slow;
		audit->idle_lost_ns += chunk && wakes_idle_page(chunk, page) ? lost_ns : 0;
	}
}

static double idle_page_value(const struct audit *audit)
{
	return audit->idle_page_s > 0 ? audit->idle_lost_ns / audit->idle_page_s : 0;
}

/* The curve's prediction of the present loss, with stray accesses to idle pages. */
static double slow_value_of(const struct audit *audit, const struct curve *curve)
{
	return curve->slow_value +
	       subtract_or_zero(curve->slow, curve->awake_slow) * idle_page_value(audit);
}

static struct time_account add_time(struct time_account old, double fade, struct time_account new)
{
	return (struct time_account){ old.busy_ns * fade + new.busy_ns,
				      old.explained_ns *fade + new.explained_ns,
				      old.cached_ns *fade + new.cached_ns };
}

void audit_note_time(struct audit *audit, struct time_account time)
{
	audit->round = add_time(audit->round, 1, time);
}

static double exposure_of(const struct curve *curve)
{
	return curve->exposure > 0 ? curve->slow_exposure / curve->exposure : 0;
}

void audit_advance(struct audit *audit, const struct curve *curve, double seconds)
{
	double fade = exp2(-seconds / AUDIT_HALF_LIFE_S);

	exposure_observe(&audit->trial, seconds, curve->resident, exposure_of(curve),
			 audit->round.busy_ns - audit->round.explained_ns,
			 audit->round.explained_ns -
				 audit->round_lost_ns * dwell_slow_miss_share(&audit->dwell));
	audit->idle_lost_ns *= fade;
	audit->idle_page_s =
		(audit->idle_page_s + subtract_or_zero(curve->resident, curve->awake) * seconds) *
		fade;
	audit->excess_loss += (1 - exp2(-seconds / EXCESS_HALF_LIFE_S)) *
			      (audit->round_lost_ns / seconds -
			       MAX_CORRECTION * slow_value_of(audit, curve) - audit->excess_loss);
	audit->found_ns = (audit->found_ns + audit->round_lost_ns) * fade;
	audit->expected_ns = (audit->expected_ns + slow_value_of(audit, curve) * seconds) * fade;
	audit->seconds = (audit->seconds + seconds) * fade;
	audit->samples *= fade;
	audit->recent = add_time(audit->recent, exp2(-seconds / RECENT_HALF_LIFE_S), audit->round);
	audit->round = (struct time_account){ 0 };
	audit->round_lost_ns = 0;
}

static double share_besides(const struct time_account *time, double part_ns)
{
	return time->busy_ns > 0 ? CLAMP(1 - part_ns / time->busy_ns, 0, 1) : 0;
}

double audit_unexplained_share(const struct audit *audit)
{
	return share_besides(&audit->recent, audit->recent.explained_ns);
}

double audit_unaddressed_share(const struct audit *audit)
{
	return share_besides(&audit->recent, audit->recent.explained_ns + audit->recent.cached_ns);
}

/* Observed over predicted loss, shrunk towards 1 while there are few samples. */
static double correction_of(const struct audit *audit)
{
	if (audit->expected_ns <= 0)
		return 1;

	double ratio =
		CLAMP(audit->found_ns / audit->expected_ns, 1.0 / MAX_CORRECTION, MAX_CORRECTION);
	double trusted = ratio > 1 ? TRUSTED_BAD_SAMPLES : TRUSTED_SAMPLES;

	return 1 + (ratio - 1) * audit->samples / (audit->samples + trusted);
}

/* The loss that samples show, with its range. */
static struct estimate sampled_loss(const struct audit *audit, const struct curve *curve,
				    double miss_share)
{
	double seconds = fmax(audit->seconds, 1);
	/*
	 * Samples also land on pages that the curve takes for worthless, which no factor can
	 * correct.
	 */
	double excess_loss = fmax(audit->excess_loss, 0);
	double lost = slow_value_of(audit, curve) * correction_of(audit) +
		      (curve->slow ? excess_loss : 0);
	double noise = DEVIATIONS * lost / sqrt(audit->samples + TRUSTED_BAD_SAMPLES);
	/* Pages that drew no sample may still have a rate worth one. */
	double unseen = curve->slow ? audit->sample_ns / seconds : 0;
	double low = audit->counts_misses ? COUNTER_LOW : TIMER_LOW;

	return (struct estimate){
		lost * miss_share,
		fmax(low * (lost - noise) * miss_share -
			     (audit->counts_misses ? 0 : TIMER_BIAS * curve->busy_ns),
		     0),
		(lost + noise + unseen) * fmin(miss_share + MISS_SHARE_ERROR, 1)
	};
}

/*
 * What the time without an address would grow by, if every page were slow. Until the trial says
 * otherwise, all of it is taken to be stalls, spread over the pages by their exposure. `decided` is
 * set if the trial has clearly confirmed or refuted that.
 */
static double unexplained_at_full_exposure(const struct audit *audit, const struct curve *curve,
					   const struct costs *costs, double work_ns, bool *decided)
{
	double penalty = costs->slow_ns / costs->fast_ns - 1, low, high;
	double unexplained_ns = audit_unexplained_share(audit) * curve->busy_ns;
	double assumed = penalty * unexplained_ns / (1 + penalty * exposure_of(curve));

	*decided = false;
	if (work_ns <= 0 || !exposure_slope(&audit->trial, &low, &high))
		return assumed;
	*decided = low * work_ns > assumed / 2 || high * work_ns < assumed / 4;
	return CLAMP(assumed, low * work_ns, high * work_ns);
}

struct price audit_price(const struct audit *audit, const struct curve *curve,
			 const struct costs *costs)
{
	double miss_share = dwell_slow_miss_share(&audit->dwell);
	struct estimate sampled = sampled_loss(audit, curve, miss_share);
	double work_ns = (1 - audit_unexplained_share(audit)) * curve->busy_ns - sampled.value;
	bool decided;
	double full = unexplained_at_full_exposure(audit, curve, costs, work_ns, &decided);
	struct price price = { .correction = correction_of(audit) * miss_share,
			       .exposure = full / fmax(curve->exposure, 1),
			       .idle_page =
				       idle_page_value(audit) * correction_of(audit) * miss_share,
			       .unexplained = full * exposure_of(curve) };

	price.lost = estimate_sum(sampled, estimate_within(price.unexplained, 0, UNEXPLAINED_HIGH));
	price.ideal_ns = ideal_time(curve->busy_ns, price.lost.value, costs);
	price.is_control = !decided && audit_unexplained_share(audit) > WORTH_A_TRIAL &&
			   exposure_of(curve) < MAX_CONTROLLED_EXPOSURE &&
			   exposure_is_control_period(&audit->trial);
	return price;
}

/*
 * Take a tier's pages until their cost adds up to `value`: the cheapest first from the fast tier,
 * and the costliest first from the slow one.
 */
static struct slowdown_cut cut_worth(const struct curve *curve, const struct price *price,
				     enum place from, double value)
{
	struct slowdown_cut cut = { from, from == PLACE_FAST ? 0 : LEVELS - 1, 0 };
	int last = from == PLACE_FAST ? LEVELS - 1 : 0;

	for (; value > 0; cut.level += from == PLACE_FAST ? 1 : -1) {
		__auto_type level = &curve->levels[cut.level];
		double each =
			(price->correction * level->sampled + price->exposure * level->exposure) /
				MAX(level->fast + level->slow, 1) +
			(cut.level < LEVEL_AWAKE ? price->idle_page : 0);
		double all = each * curve_pages_at(curve, from, cut.level);

		if (all >= value || cut.level == last) {
			/*
			 * If even all the slow pages do not explain the loss, the idle ones are not
			 * to blame.
			 */
			cut.share = all >= value ? value / all : from == PLACE_FAST;
			break;
		}
		value -= all;
	}
	return cut;
}

/* A huge page comes back whole or not at all. */
static struct slowdown_cut in_whole_pages(const struct curve *curve, struct slowdown_cut cut)
{
	double pages = curve->levels[cut.level].slow;

	if (curve->levels[cut.level].has_slow_huge)
		cut.share = fmin(ceil(cut.share * pages / CHUNK_PAGES) * CHUNK_PAGES / pages, 1);
	return cut;
}

/*
 * Let idle pages go even without slack. Memory that falls idle late would otherwise find the budget
 * already spent on pages that cost far more; those come back in the next round.
 */
static struct slowdown_cut with_idle_pages(const struct curve *curve, const struct price *price,
					   double allowed, struct slowdown_cut cut)
{
	double idle_cost = price->idle_page * curve->levels[0].fast;
	bool exchange_pays =
		curve->awake_slow &&
		price->unexplained >= IDLE_EXCHANGE_RATIO * price->idle_page * curve->awake_slow;

	if (cut.level >= LEVEL_AWAKE)
		return cut;
	if (idle_cost <= 0)
		cut.share = 1;
	else if (exchange_pays)
		cut.share = CLAMP((1 - LOW) * allowed / idle_cost, cut.share, 1);
	return cut;
}

struct slowdown_cut slowdown_cut(const struct curve *curve, const struct price *price,
				 double budget)
{
	double allowed = budget * price->ideal_ns, lost = price->lost.value;

	if (price->is_control)
		return (struct slowdown_cut){ PLACE_SLOW, LEVEL_AWAKE, 1 };
	if (lost > HIGH * allowed)
		return in_whole_pages(curve,
				      cut_worth(curve, price, PLACE_SLOW, lost - HIGH * allowed));
	/* Evidence of idleness can waver, so demote against the recent peak, never on a dip. */
	lost = fmax(lost, price->lately_lost);

	double spare = fmax(LOW * allowed - lost, 0) +
		       (lost < (LOW + HIGH) / 2 * allowed ? NEGLIGIBLE * allowed : 0);

	return with_idle_pages(curve, price, allowed, cut_worth(curve, price, PLACE_FAST, spare));
}

uint64_t slowdown_target(const struct curve *curve, const struct slowdown_cut *cut)
{
	bool demotes = cut->from == PLACE_FAST;
	uint64_t held = curve->fixed_fast;
	uint64_t moved = (uint64_t)ceil(cut->share * curve_pages_at(curve, cut->from, cut->level));

	for (int level = 0; level < LEVELS; level++) {
		held += curve->levels[level].fast;
		if (demotes ? level < cut->level : level > cut->level)
			moved += curve_pages_at(curve, cut->from, level);
	}
	return demotes ? held - moved : held + moved;
}
