#include "server/sources/timer_event.h"

#include "common/clock.h"
#include "common/sort.h"
#include "server/base/files.h"

enum {
	/*
	 * The loop is woken before the ring fills. A larger one rides out longer delays, with more
	 * locked memory for every thread.
	 */
	RING_PAGES = 8,
	TRIAL_PERIOD_NS = 1000000,
	TRIAL_SAMPLES = 24,
	LONGEST_TRIAL_NS = 500000000, /* of CPU time */
	/* The least that an interrupt is taken to cost, whatever was measured. */
	NOTICEABLE_NS = 400,
	TRIAL_PAGES = 256,
};

static struct perf_event_attr attributes_for(uint64_t period_ns)
{
	return (struct perf_event_attr){
		.type = PERF_TYPE_SOFTWARE,
		.config = PERF_COUNT_SW_CPU_CLOCK,
		.sample_period = period_ns,
		.sample_type = PERF_SAMPLE_REGS_USER,
		.sample_regs_user = operand_register_mask,
		.exclude_kernel = 1,
		.exclude_hv = 1,
	};
}

int timer_event_open(struct perf_ring *ring, pid_t thread, uint64_t period_ns)
{
	struct perf_event_attr attributes = attributes_for(period_ns);

	return perf_ring_open(ring, &attributes, thread, -1, RING_PAGES);
}

int timer_event_open_cgroup(struct perf_ring *ring, int cgroup, int cpu, uint64_t period_ns)
{
	struct perf_event_attr attributes = attributes_for(period_ns);

	attributes.sample_type |= PERF_SAMPLE_TID;
	return perf_ring_open_cgroup(ring, &attributes, cgroup, cpu, RING_PAGES);
}

const struct interrupt *timer_event_interrupt(const void *body, size_t size)
{
	const struct interrupt *interrupt = body;

	return size >= sizeof(*interrupt) && interrupt->abi ? interrupt : NULL;
}

const struct interrupt *timer_event_cgroup_interrupt(const void *body, size_t size, pid_t *pid)
{
	const struct {
		uint32_t pid, thread;
	} *ids = body;

	if (size < sizeof(*ids))
		return NULL;
	*pid = ids->pid;
	return timer_event_interrupt(ids + 1, size - sizeof(*ids));
}

static bool open_trial(struct perf_ring *ring, struct error *error)
{
	if (!operand_register_mask) {
		fail(error, "only x86-64 is supported");
		return false;
	}

	int refusal = timer_event_open(ring, 0, TRIAL_PERIOD_NS);

	if (refusal)
		fail(error, "%s", perf_refusal(refusal));
	return !refusal;
}

/* A loop that only reads the clock sees each interrupt as a gap, at the moment the ring grows. */
bool timer_event_cost(uint64_t *cost_ns, struct error *error)
{
	struct perf_ring ring;
	double gaps[TRIAL_SAMPLES];
	int count = 0;

	if (!open_trial(&ring, error))
		return false;

	const volatile __u64 *head = &ring.control->data_head;
	int64_t earlier_ns = monotonic_ns(), last_ns = earlier_ns,
		deadline_ns = last_ns + 4 * LONGEST_TRIAL_NS;

	for (uint64_t seen = *head; count < TRIAL_SAMPLES && last_ns < deadline_ns;) {
		uint64_t position = *head;
		int64_t now_ns = monotonic_ns();

		/* It may have come on either side of the last reading of the clock. */
		if (position != seen)
			gaps[count++] = MAX(now_ns - last_ns, last_ns - earlier_ns);
		seen = position;
		earlier_ns = last_ns;
		last_ns = now_ns;
	}
	perf_ring_close(&ring);
	if (!count)
		return fail(error, "the event opens, but gives no samples");
	sort_numbers(gaps, count);
	/*
	 * On a busy machine many gaps include another task's turn on the CPU, so take a low
	 * quantile.
	 */
	*cost_ns = MAX(gaps[count / 6], NOTICEABLE_NS);
	return true;
}

struct trial {
	struct operand_finder *finder;
	struct address_space space;
	const volatile char *memory;
	unsigned hits;
};

static void check_sample(const void *body, size_t size, void *context)
{
	struct trial *trial = context;
	const struct interrupt *interrupt = timer_event_interrupt(body, size);
	uint64_t address =
		interrupt ? operand_find(trial->finder, interrupt, &trial->space).address : 0;

	trial->hits += address - (uintptr_t)trial->memory < TRIAL_PAGES * PAGE_BYTES;
}

__attribute__((noinline, no_sanitize("address", "thread", "undefined"))) static void
read_pages(const volatile char *memory)
{
	for (int pass = 0; pass < 64; pass++)
		for (const volatile char *at = memory; at < memory + TRIAL_PAGES * PAGE_BYTES;
		     at += PAGE_BYTES)
			(void)*at;
}

bool timer_event_works(struct roots roots, struct error *error)
{
	autofree char *memory = xcalloc(TRIAL_PAGES, PAGE_BYTES);
	autoclose int self = open_directory(roots.proc, "self");
	int64_t deadline_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) + LONGEST_TRIAL_NS;
	struct perf_ring ring;

	if (!open_trial(&ring, error))
		return false;

	autoclose int own_memory = openat(self, "mem", O_RDONLY | O_CLOEXEC);
	autovec mapping_list mappings = { 0 };
	struct trial trial = { operand_finder_new(), { own_memory, &mappings }, .memory = memory };

	mappings_read(&mappings, self);
	while (trial.hits < 2 && clock_ns(CLOCK_THREAD_CPUTIME_ID) < deadline_ns) {
		read_pages(memory);
		perf_ring_drain(&ring, check_sample, &trial);
	}
	perf_ring_close(&ring);
	operand_finder_free(trial.finder);
	if (!trial.hits)
		return fail(error,
			    "its samples did not find the pages that tierd itself was reading");
	return true;
}
