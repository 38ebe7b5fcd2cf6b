/*
 * flooder - a shim that sends the largest reports that libtier makes, as fast as they are taken.
 *
 *   flooder MAPPINGS
 *
 * Its heap is that many mappings of a page, and every range spans them all. Prints its pid once it
 * has registered and reported, and runs until it is killed.
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <tier.h>
#include <unistd.h>

enum {
	PAGE = 4096,
	RANGES = 4096, /* of one message; libtier splits a longer report */
	HEAPS = 16,
	TYPES = 256
};

static struct tier_range ranges[RANGES];
static struct tier_heap heaps[HEAPS];
static struct tier_object_type types[TYPES];

static void make_heap(size_t pages)
{
	static char name[128];
	char *heap = mmap(NULL, pages * PAGE, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (heap == MAP_FAILED)
		err(2, "mmap");
	for (size_t page = 0; page < pages; page += 2) {
		if (mprotect(heap + page * PAGE, PAGE, PROT_READ | PROT_WRITE))
			err(2, "mprotect");
		heap[page * PAGE] = 1;
	}
	snprintf(name, sizeof(name), "%0127d", 0);
	for (int i = 0; i < RANGES; i++)
		ranges[i] = (struct tier_range){ (uintptr_t)heap, pages * PAGE, 1 + i % 100 };
	for (int i = 0; i < HEAPS; i++)
		heaps[i] = (struct tier_heap){ .name = name, .start = (uintptr_t)heap };
	for (int i = 0; i < TYPES; i++)
		types[i] = (struct tier_object_type){ .name = name, .objects = 1 };
}

int main(int argc, char **argv)
{
	const struct tier_summary summary = { .size = sizeof(summary),
					      .heaps = heaps,
					      .nr_heaps = HEAPS,
					      .types = types,
					      .nr_types = TYPES };
	struct tier_shim *shim = tier_shim_open(&(struct tier_shim_options){
		.size = sizeof(struct tier_shim_options), .runtime = "flooder" });

	if (argc != 2 || !shim)
		errx(2, "usage: flooder MAPPINGS");
	make_heap(strtoul(argv[1], NULL, 10));
	while (!tier_shim_poll(shim, 100))
		continue;
	for (size_t sent = 0;;) {
		bool queued = tier_shim_report(shim, ranges, RANGES, &summary) == TIER_OK;

		if (queued && !sent++)
			dprintf(STDOUT_FILENO, "%d\n", getpid());
		tier_shim_poll(shim, queued ? 0 : 10);
	}
}
