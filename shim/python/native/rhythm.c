#include "rhythm.h"

#define MAX_SETTLE_NS (2 * NS_PER_SECOND)
/* Waiting for the next collection would gain little room while it is less ripe than this. */
#define FRESH 0.3

static void follow_growth(struct rhythm *rhythm, struct pulse pulse, int64_t window_ns)
{
	/* Only new peaks count, and each by a fiftieth, so growth cannot go on for ever. */
	bool grew = pulse.heap_bytes > rhythm->peak_bytes + MAX(rhythm->peak_bytes / 50, MIB);
	/* The first collection after growth may only be holding it up. */
	bool held_up = rhythm_is_growing(rhythm) && pulse.collecting && !rhythm->collected_at_ns;

	if (grew || held_up)
		rhythm->growing_until_ns = pulse.now_ns + MIN(window_ns / 2, MAX_SETTLE_NS);
	if (grew) {
		rhythm->peak_bytes = pulse.heap_bytes;
		rhythm->collected_at_ns = rhythm->quiet_ns = 0;
	}
}

/* A heap that is mostly buffers is better watched with its objects miscounted than not at all. */
static bool are_collections_harmless(const struct rhythm *rhythm, struct pulse pulse,
				     int64_t window_ns)
{
	bool frozen = pulse.unfrozen_objects < pulse.heap_bytes / PAGE_BYTES / 2;
	bool frequent = rhythm->quiet_ns && rhythm->quiet_ns < window_ns &&
			pulse.now_ns - rhythm->collected_at_ns < 2 * window_ns;

	return frozen || (frequent && pulse.object_bytes < pulse.heap_bytes / 10);
}

bool rhythm_follow(struct rhythm *rhythm, struct pulse pulse, int64_t window_ns)
{
	bool collected = pulse.full_collections != rhythm->last.full_collections;

	if (collected && rhythm->collected_at_ns)
		rhythm->quiet_ns = MAX(rhythm->quiet_at_ns - rhythm->collected_at_ns, 1);
	if (collected)
		rhythm->collected_at_ns = pulse.now_ns;
	if (collected || !rhythm->unripe.now_ns || pulse.ripeness < rhythm->unripe.ripeness)
		rhythm->unripe = pulse;
	/* If the program collects the young itself, ripeness passes 1 and no collection comes. */
	if (MIN(pulse.ripeness, 1) > rhythm->last.ripeness)
		rhythm->ripened_at_ns = pulse.now_ns;
	if (!pulse.collecting)
		rhythm->quiet_at_ns = pulse.now_ns;
	rhythm->harmless = are_collections_harmless(rhythm, pulse, window_ns);
	rhythm->last = pulse;
	follow_growth(rhythm, pulse, window_ns);
	return collected && !rhythm->harmless;
}

/* A third of the time until a collection is kept for reading the bits. */
static int64_t fit_before(double left_ns, bool is_fresh, int64_t wanted_ns)
{
	double room_ns = left_ns * 2 / 3;

	if (room_ns >= (double)wanted_ns)
		return wanted_ns;
	return is_fresh && room_ns >= (double)wanted_ns / 16 ? (int64_t)room_ns : 0;
}

static int64_t fit_before_allocation_collects(const struct rhythm *rhythm, int64_t wanted_ns)
{
	const struct pulse *now = &rhythm->last, *then = &rhythm->unripe;
	double risen = now->ripeness - then->ripeness;

	if (risen <= 0 || now->now_ns - rhythm->ripened_at_ns > wanted_ns)
		return wanted_ns;
	return fit_before((1 - now->ripeness) / risen * (double)(now->now_ns - then->now_ns),
			  now->ripeness < FRESH, wanted_ns);
}

/* Also those that the program calls for itself. */
static int64_t fit_before_collection_recurs(const struct rhythm *rhythm, int64_t wanted_ns)
{
	int64_t age_ns = rhythm->last.now_ns - rhythm->collected_at_ns, quiet_ns = rhythm->quiet_ns;

	if (!quiet_ns || age_ns > quiet_ns + MIN(quiet_ns, 2 * wanted_ns))
		return wanted_ns;
	return fit_before((double)(quiet_ns - age_ns), (double)age_ns < FRESH * (double)quiet_ns,
			  wanted_ns);
}

int64_t rhythm_window_ns(const struct rhythm *rhythm, int64_t wanted_ns)
{
	if (rhythm->harmless)
		return wanted_ns;
	return MIN(fit_before_allocation_collects(rhythm, wanted_ns),
		   fit_before_collection_recurs(rhythm, wanted_ns));
}
