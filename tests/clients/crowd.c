/*
 * crowd - many shims, each a process that reports on its memory every second.
 *
 *   crowd COUNT WAIT_SECONDS REPORTS
 *
 * They register at once and start reporting after the wait, spread evenly over the second. At the
 * end each prints its pid, its refused reports and how often it registered. All then stay until
 * the input closes.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <tier.h>
#include <unistd.h>

#include "common/clock.h"

enum {
	NOBODY = 65534,
	RANGES = 64,
	RANGE_BYTES = 16384
};

static void poll_until(struct tier_shim *shim, int64_t deadline_ms, uint64_t *session)
{
	for (int64_t left; (left = deadline_ms - monotonic_ms()) > 0;) {
		const struct tier_decision *decision = tier_shim_poll(shim, left);

		if (decision)
			*session = decision->session;
	}
}

static enum tier_status report(struct tier_shim *shim, uint64_t start, int second)
{
	struct tier_range ranges[RANGES];
	const struct tier_heap heap = { .name = "arena",
					.start = start,
					.size_bytes = RANGES * RANGE_BYTES };
	const struct tier_summary summary = { .size = sizeof(summary),
					      .heaps = &heap,
					      .nr_heaps = 1 };

	for (int i = 0; i < RANGES; i++)
		ranges[i] = (struct tier_range){ start + i * RANGE_BYTES, RANGE_BYTES,
						 (i + second) % 4 * 30 };
	return tier_shim_report(shim, ranges, RANGES, &summary);
}

static int be_a_shim(int64_t first_ms, int seconds)
{
	void *memory = mmap(NULL, RANGES * RANGE_BYTES, PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
	struct tier_shim *shim = tier_shim_open(&(struct tier_shim_options){
		.size = sizeof(struct tier_shim_options), .runtime = "crowd" });
	uint64_t session = 0;
	int refused = 0;

	if (memory == MAP_FAILED || !shim)
		return 1;
	for (int second = 0; second < seconds; second++) {
		poll_until(shim, first_ms + second * 1000, &session);
		refused += report(shim, (uintptr_t)memory, second) != TIER_OK;
	}
	poll_until(shim, monotonic_ms() + 1000, &session);
	printf("%d %d %" PRIu64 "\n", getpid(), refused, session);
	fflush(stdout);
	while (getchar() != EOF)
		continue;
	tier_shim_close(shim);
	return 0;
}

/* An administrator's calls take a shorter way through the server. */
static int become_a_user(void)
{
	return !geteuid() && (setgid(NOBODY) || setuid(NOBODY));
}

int main(int argc, char **argv)
{
	if (argc != 4)
		return 2;

	int count = strtol(argv[1], NULL, 10), seconds = strtol(argv[3], NULL, 10), failures = 0;
	int64_t first_ms = monotonic_ms() + strtol(argv[2], NULL, 10) * 1000;

	for (int i = 0; i < count; i++) {
		pid_t child = fork();

		if (!child)
			return become_a_user() ?: be_a_shim(first_ms + 1000 * i / count, seconds);
		failures += child < 0;
	}
	for (int status; wait(&status) > 0;)
		failures += status != 0;
	return failures != 0;
}
