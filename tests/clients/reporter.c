/*
 * reporter - a shim that never touches its memory, so that only its reports can place it.
 *
 *   reporter MIB [CLASS]
 *
 * Reports its last quarter as hot, the rest as idle, and one range that is not its own. Prints
 * each decision as JSON. A line of input makes it fork; the child registers as itself.
 */
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <tier.h>
#include <unistd.h>

static void report(struct tier_shim *shim, uint64_t start, uint64_t size)
{
	const struct tier_range ranges[] = {
		{ start, size / 4 * 3, TIER_TEMPERATURE_IDLE },
		{ start + size / 4 * 3, size / 4, TIER_TEMPERATURE_MAX },
		{ 4096, 4096, TIER_TEMPERATURE_HOT },
	};
	const struct tier_heap heap = { .name = "arena", .start = start, .size_bytes = size };
	const struct tier_summary summary = { .size = sizeof(summary),
					      .heaps = &heap,
					      .nr_heaps = 1 };

	if (tier_shim_report(shim, ranges, 3, &summary))
		fprintf(stderr, "reporter: %s\n", tier_shim_error(shim));
}

static void print_decision(const struct tier_decision *decision, uint64_t start)
{
	uint64_t placed[TIER_KIND_FILE + 1] = { 0 };

	for (size_t i = 0; i < decision->nr_placements; i++)
		placed[decision->placements[i].tier] += decision->placements[i].length;
	printf("{\"pid\":%d,\"start\":%" PRIu64 ",\"session\":%" PRIu64
	       ",\"class\":\"%s\",\"cold_tier\":%d,"
	       "\"rejected\":%" PRIu64 ",\"promoted\":%" PRIu64 ",\"demoted\":%" PRIu64 "}\n",
	       getpid(), start, decision->session, decision->class_name, decision->cold_tier,
	       decision->rejected_ranges, placed[TIER_KIND_FAST], placed[TIER_KIND_SLOW]);
	fflush(stdout);
}

int main(int argc, char **argv)
{
	uint64_t size = strtoull(argc > 1 ? argv[1] : "4", NULL, 10) << 20, session = 0;
	char *memory = mmap(NULL, size, PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
	struct tier_shim *shim = tier_shim_open(
		&(struct tier_shim_options){ .size = sizeof(struct tier_shim_options),
					     .runtime = "reporter",
					     .class_name = argc > 2 ? argv[2] : NULL });
	struct pollfd input = { STDIN_FILENO, POLLIN, 0 };
	char byte;

	if (memory == MAP_FAILED || !shim)
		return 2;
	for (;;) {
		const struct tier_decision *decision = tier_shim_poll(shim, 100);

		if (decision) {
			print_decision(decision, (uintptr_t)memory);
			if (decision->session != session)
				report(shim, (uintptr_t)memory, size);
			session = decision->session;
		}
		if (poll(&input, 1, 0) <= 0)
			continue;
		if (read(input.fd, &byte, 1) != 1)
			break;
		if (!fork()) {
			prctl(PR_SET_PDEATHSIG, SIGKILL);
			input.fd = -1;
		}
	}
	tier_shim_close(shim);
	return 0;
}
