#include "server/planner/brake.h"

#include "common/clock.h"
#include "server/workload/space.h"

enum {
	/* Longer wastes less on a hopeless case; shorter notices sooner that it has changed. */
	LONGEST_S = 600,
	INCOMPRESSIBLE_S = 300,
	/* A backoff doubles if it is needed again within this many times its length. */
	REPEAT_WINDOW = 4,
	/* Compression is judged on this much data. Less decides sooner, on a smaller sample. */
	MIN_SAMPLE_BYTES = 3 << 20,
};

/* Above this share of their size, swapped pages save too little to pay for their faults. */
#define INCOMPRESSIBLE 0.8

const char *brake_reason(const struct brake *brake)
{
	return monotonic_ms() < brake->until_ms ? brake->reason : NULL;
}

bool brake_apply(struct brake *brake, unsigned seconds, const char *reason)
{
	int64_t now_ms = monotonic_ms();

	if (brake_reason(brake))
		return false;

	bool again = brake->reason &&
		     now_ms - brake->until_ms < REPEAT_WINDOW * 1000 * (int64_t)brake->seconds;

	brake->seconds = again ? CLAMP(2 * brake->seconds, seconds, LONGEST_S) : seconds;
	brake->until_ms = now_ms + brake->seconds * 1000;
	brake->reason = reason;
	return true;
}

bool brake_if_incompressible(struct brake *brake, struct compression_trial *trial,
			     const struct move_log *moves, const struct host *host)
{
	uint64_t original = moves->compression.original_bytes - trial->judged.original_bytes;
	uint64_t packed = moves->compression.packed_bytes - trial->judged.packed_bytes;

	if (original < MIN_SAMPLE_BYTES)
		return false;
	trial->judged = moves->compression;
	trial->passed = packed <= INCOMPRESSIBLE * original;
	return !trial->passed && !zram_pass_has_disk_room(&host->zram_aging.last) &&
	       brake_apply(brake, INCOMPRESSIBLE_S,
			   "its data does not compress, so swapping it saves nothing");
}
