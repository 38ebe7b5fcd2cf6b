#include "server/host/refault_cost.h"

#include <math.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include "common/clock.h"
#include "common/sort.h"
#include "common/text.h"
#include "policies/heat/plane.h"
#include "server/base/files.h"

enum {
	TRIAL_PAGES = 12,
	/* A pause between timed faults, after which the kernel's code has left the caches. */
	PAUSE_US = 2000,
	/*
	 * The rest between timings grows from the first to the second. Shorter follows the host's
	 * load better, and writes more to swap.
	 */
	FIRST_REST_S = 2,
	LONGEST_REST_S = 300,
	/* The disks' figures fade as this many more requests are served. */
	REMEMBERED_REQUESTS = 1000,
	MIN_REQUESTS = 10,
	SECTOR_BYTES = 512,
};

/* Assumed until measured: a fault on zram, and a read from flash. */
#define USUAL_FAULT_NS 1e4
#define USUAL_READ_NS 1e5

/* A third of the data is random, so that it compresses about as well as a service's. */
static void fill(uint64_t *words, size_t count)
{
	uint64_t state = 1;

	for (size_t i = 0; i < count; i++) {
		state = state * 6364136223846793005U + 1442695040888963407U;
		words[i] = i / 16 % 3 ? state >> 62 : state;
	}
}

static long major_faults(void)
{
	struct rusage usage = { 0 };

	getrusage(RUSAGE_THREAD, &usage);
	return usage.ru_majflt;
}

/* The median, or 0 if too few of the pages really left. */
static double time_returns(volatile char *memory, unsigned pause_us)
{
	double times_ns[TRIAL_PAGES];
	size_t count = 0;

	for (size_t page = 0; page < TRIAL_PAGES; page++) {
		if (pause_us)
			usleep(pause_us);

		long faults = major_faults();
		int64_t start_ns = monotonic_ns();

		(void)memory[page * PAGE_BYTES];
		times_ns[count] = monotonic_ns() - start_ns;
		count += major_faults() > faults;
	}
	return count >= TRIAL_PAGES / 4 ? median(times_ns, count) : 0;
}

static void time_swap_ins(struct job *job)
{
	struct refault_cost *cost = container_of(job, struct refault_cost, job);
	size_t size = 2 * TRIAL_PAGES * PAGE_BYTES;
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	cost->timed_ns = 0;
	if (memory == MAP_FAILED)
		return;
	munlock(memory, size);
	fill(memory, size / sizeof(uint64_t));
	/*
	 * A service's faults come partly alone and partly in a row, so take the geometric mean of
	 * both.
	 */
	if (!madvise(memory, size, MADV_PAGEOUT)) {
		double alone_ns = time_returns(memory, PAUSE_US);

		cost->timed_ns = sqrt(alone_ns * time_returns((char *)memory + size / 2, 0));
	}
	munmap(memory, size);
}

static void adopt_timing(struct job *job)
{
	struct refault_cost *cost = container_of(job, struct refault_cost, job);

	if (cost->timed_ns > 0 && cost->fault_ns > 0)
		cost->fault_ns = (2 * cost->fault_ns + cost->timed_ns) / 3;
	else if (cost->timed_ns > 0)
		cost->fault_ns = cost->timed_ns;
	cost->busy = false;
	cost->rest_s = CLAMP(1.25 * cost->rest_s, FIRST_REST_S, LONGEST_REST_S);
	cost->due_ms = monotonic_ms() + (int64_t)(cost->rest_s * 1000);
}

void refault_cost_read_disks(struct refault_cost *cost, char *diskstats)
{
	struct disk_reads now = { 0 }, before = cost->disk_totals;

	/* A partition counts with its disk too, which leaves the ratios as they are. */
	each_line(line, diskstats) {
		double requests, sectors, ms;
		char name[32];

		if (sscanf(line, "%*u %*u %31s %lf %*f %lf %lf", name, &requests, &sectors, &ms) !=
			    4 ||
		    text_after(name, "zram"))
			continue;
		now.requests += requests;
		now.pages += sectors * SECTOR_BYTES / PAGE_BYTES;
		now.ns += ms * NS_PER_MS;
	}
	cost->disk_totals = now;
	if (before.requests <= 0 || now.requests <= before.requests || now.pages <= before.pages ||
	    now.ns < before.ns)
		return;

	double fade = exp2((before.requests - now.requests) / REMEMBERED_REQUESTS);

	cost->disk.requests = cost->disk.requests * fade + now.requests - before.requests;
	cost->disk.pages = cost->disk.pages * fade + now.pages - before.pages;
	cost->disk.ns = cost->disk.ns * fade + now.ns - before.ns;
}

void refault_cost_follow(struct refault_cost *cost, int proc, bool may_swap,
			 struct work_queue *queue)
{
	autofree char *diskstats = read_text(proc, "diskstats");

	refault_cost_read_disks(cost, diskstats);
	if (!may_swap || cost->busy || monotonic_ms() < cost->due_ms)
		return;
	cost->busy = true;
	cost->job = (struct job){ .work = time_swap_ins, .done = adopt_timing };
	work_queue_submit(queue, &cost->job);
}

/* Even a measurement is of the server's data and caches, not the service's, so it gets a range. */
static struct estimate allowing_for_error(double ns, bool measured)
{
	return measured ? estimate_within(ns, 0.7, 1.5) : estimate_within(ns, 0.2, 5);
}

bool swap_refault_ns(const struct refault_cost *cost, const struct swap_state *swap,
		     struct estimate *ns)
{
	bool knows_disk = cost->disk.requests >= MIN_REQUESTS;
	bool from_disk = swap->has_disk && !swap->has_zswap;
	bool measured = cost->fault_ns > 0 || (from_disk && knows_disk);
	double fault_ns = cost->fault_ns ?: USUAL_FAULT_NS, read_ns = 0;

	if (from_disk && knows_disk)
		read_ns = cost->disk.ns / cost->disk.requests;
	else if (from_disk && !measured)
		read_ns = USUAL_READ_NS;
	*ns = allowing_for_error(fmax(fault_ns, read_ns), measured);
	return measured;
}

/* The kernel counts what it reads ahead as refaults too, so each has its share of a request. */
bool cache_refault_ns(const struct refault_cost *cost, struct estimate *ns)
{
	bool measured = cost->disk.requests >= MIN_REQUESTS;

	*ns = allowing_for_error(measured ? cost->disk.ns / cost->disk.pages : USUAL_READ_NS,
				 measured);
	return measured;
}
