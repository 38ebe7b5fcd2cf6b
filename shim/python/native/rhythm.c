#include "rhythm.h"

#define MAX_SETTLE_NS (2 * NS_PER_SECOND)

enum {
	HABIT_WINDOWS = 2
};

static void follow_growth(struct rhythm *rhythm, struct pulse pulse, int64_t window_ns)
{
	/* Only new peaks count, and each by a fiftieth, so growth cannot go on for ever. */
	bool grew = pulse.heap_bytes > rhythm->peak_bytes + MAX(rhythm->peak_bytes / 50, MIB);
	/* The first collection after growth may only be holding it up. */
	bool held_up = rhythm_is_growing(rhythm) && pulse.collecting && !rhythm->collected.now_ns;

	if (grew || held_up)
		rhythm->growing_until_ns = pulse.now_ns + MIN(window_ns / 2, MAX_SETTLE_NS);
	if (grew) {
		rhythm->peak_bytes = pulse.heap_bytes;
		rhythm->collected = (struct pulse){ 0 };
		rhythm->quiet_ns = 0;
		rhythm->habitual = false;
	}
}

static void note_collection(struct rhythm *rhythm, struct pulse pulse, int64_t window_ns)
{
	const struct pulse *before = &rhythm->collected;
	double count = (double)(pulse.full_collections - before->full_collections);

	if (before->now_ns) {
		rhythm->quiet_ns = MAX(rhythm->quiet_at_ns - before->now_ns, 1);
		rhythm->habitual =
			rhythm->quiet_ns < HABIT_WINDOWS * window_ns &&
			pulse.automatic_collections - before->automatic_collections >= count / 2;
	}
	rhythm->collected = pulse;
}

bool rhythm_follow(struct rhythm *rhythm, struct pulse pulse, int64_t window_ns)
{
	bool collected = pulse.full_collections != rhythm->last.full_collections;

	if (collected)
		note_collection(rhythm, pulse, window_ns);
	else if (!pulse.collecting &&
		 pulse.now_ns - rhythm->collected.now_ns > 2 * window_ns * HABIT_WINDOWS)
		rhythm->habitual = false;
	rhythm->frozen = pulse.unfrozen_objects < pulse.heap_bytes / PAGE_BYTES / 2;
	if (!pulse.collecting)
		rhythm->quiet_at_ns = pulse.now_ns;
	rhythm->last = pulse;
	follow_growth(rhythm, pulse, window_ns);
	return collected && rhythm_minds_collections(rhythm);
}

int64_t rhythm_window_ns(const struct rhythm *rhythm, int64_t wanted_ns)
{
	int64_t age_ns = rhythm->last.now_ns - rhythm->collected.now_ns;

	if (rhythm_is_growing(rhythm))
		return 0;
	if (!rhythm_minds_collections(rhythm) || !rhythm->quiet_ns ||
	    age_ns > rhythm->quiet_ns + MIN(rhythm->quiet_ns, 2 * wanted_ns))
		return wanted_ns;

	/* A third of what is left is kept for reading the bits. */
	int64_t room_ns = (rhythm->quiet_ns - age_ns) * 2 / 3;

	if (room_ns >= wanted_ns)
		return wanted_ns;
	return age_ns < rhythm->quiet_ns / 4 && room_ns >= wanted_ns / 16 ? room_ns : 0;
}
