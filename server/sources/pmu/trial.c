#include "server/sources/pmu/trial.h"

#include <numaif.h>
#include <sched.h>
#include <sys/mman.h>

#include "common/latency.h"
#include "server/sources/pmu/probe.h"

enum {
	TRIAL_BYTES = 4 << 20,
	LINE_BYTES = 64,
	LINES = TRIAL_BYTES / LINE_BYTES,
	GATHER_STRIDE = 4099, /* in lines: odd, and too long for a prefetcher */
};

/* Flushing makes every load a miss, however large the caches are. */
static void flush(const char *memory)
{
#ifdef __x86_64__
	for (size_t line = 0; line < LINES; line++)
		__builtin_ia32_clflush(memory + line * LINE_BYTES);
	__builtin_ia32_mfence();
#else
	(void)memory;
#endif
}

static void chase_all(char *memory)
{
	chase(memory, LINES);
}

static void gather_all(char *memory)
{
	for (size_t i = 0; i < LINES; i++)
		(void)*(volatile char *)(memory + i * GATHER_STRIDE % LINES * LINE_BYTES);
}

static struct trial_phase run_phase(struct trial *trial, struct probe *probe, struct cha *cha,
				    char *memory, void (*read_all)(char *memory))
{
	struct trial_phase phase;
	struct window window = { 0 };
	double ignored[QUEUE_EVENTS];

	flush(memory);
	cha_read(cha, ignored);
	counters_read(&probe->queue, ignored);
	read_all(memory);
	probe_read(probe, &window);
	cha_read(cha, phase.cha);
	phase.core_mlp = window.mlp;
	trial->loads_made += LINES;
	trial->samples += window.samples;
	trial->misses += window.misses;
	vec_each(load, &window.loads)
		trial->hits += load->address - (uintptr_t)memory < TRIAL_BYTES;
	vec_free(&window.loads);
	return phase;
}

static int run_here(struct trial *trial, const struct pmu_setup *setup, struct cha *cha, int node)
{
	struct node_set nodes = { 0 };
	struct probe probe;
	int error = probe_open(&probe, setup, 0, setup->min_period);

	if (error)
		return error;

	char *memory =
		mmap(NULL, TRIAL_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (memory == MAP_FAILED) {
		probe_close(&probe);
		return -EAGAIN;
	}
	node_set_add(&nodes, node);
	if (node >= 0)
		mbind(memory, TRIAL_BYTES, MPOL_PREFERRED, nodes.bits, NODE_IDS, 0);
	/* Small pages, so that page faults can stand in for the load event. */
	madvise(memory, TRIAL_BYTES, MADV_NOHUGEPAGE);
	chase_prepare(memory, TRIAL_BYTES);
	*trial = (struct trial){ .queue_refusal = probe.queue_refusal, .cpu = sched_getcpu() };
	trial->chase = run_phase(trial, &probe, cha, memory, chase_all);
	trial->gather = run_phase(trial, &probe, cha, memory, gather_all);
	trial->lost = probe.ring.lost;
	trial->throttled = probe.ring.throttled;
	munmap(memory, TRIAL_BYTES);
	probe_close(&probe);
	return 0;
}

/* On an efficiency core the events would not run, and the trial would fail by chance. */
int trial_run(struct trial *trial, const struct pmu_setup *setup, struct cha *cha, int node)
{
	cpu_set_t before, capable;

	if (!*setup->cpus || sched_getaffinity(0, sizeof(before), &before))
		return run_here(trial, setup, cha, node);
	CPU_ZERO(&capable);
	for (unsigned cpu = 0; cpu < CPU_SETSIZE; cpu++)
		if (list_has(setup->cpus, cpu))
			CPU_SET(cpu, &capable);
	sched_setaffinity(0, sizeof(capable), &capable);

	int error = run_here(trial, setup, cha, node);

	sched_setaffinity(0, sizeof(before), &before);
	return error;
}
