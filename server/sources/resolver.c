#include "server/sources/resolver.h"

#include "common/clock.h"
#include "server/workload/workloads.h"

enum {
	/*
	 * The backlog of interrupts, a fifth of a second at the highest rate. More rides out longer
	 * delays, with more memory.
	 */
	MAX_WAITING = 4096,
	/*
	 * After this long a job reads no more memory, and resolves only code that it has decoded.
	 */
	READING_MS = 250,
	/*
	 * Decoded code is dropped this often, as a JIT may have replaced it. Shorter notices that
	 * sooner, and decodes more.
	 */
	FORGET_CODE_S = 60,
};

/*
 * The share of a sample's time that counts as explained if its address is a guess. Less keeps more
 * memory in DRAM under a slowdown budget.
 */
#define GUESS_WEIGHT 0.5F

struct unresolved {
	struct interrupt interrupt;
	float period_ns;
	bool in_burst;
};

typedef VEC(struct unresolved) unresolved_list;

struct resolver {
	struct process *process;
	struct work_queue *queue;
	unresolved_list waiting;
	float period_ns; /* of the last sample handed over */
	bool busy, closed;

	/* These belong to the job while it runs. */
	struct job job;
	struct layout *layout;
	unresolved_list taken;
	VEC(struct sample) samples, burst;
	struct time_account time;
	struct operand_finder *finder;
	int64_t forget_code_ms;
};

struct resolver *resolver_open(struct process *process)
{
	struct resolver *resolver = xnew(struct resolver);

	resolver->process = process_hold(process);
	resolver->queue = work_queue_open(&process->workloads->pool);
	return resolver;
}

void resolver_close(struct resolver *resolver)
{
	if (!resolver)
		return;
	resolver->closed = true;
	vec_free(&resolver->waiting);
	if (resolver->busy)
		return;
	work_queue_close(resolver->queue);
	operand_finder_free(resolver->finder);
	process_put(resolver->process);
	free(resolver);
}

void resolver_add(struct resolver *resolver, const struct interrupt *interrupt, uint64_t period_ns,
		  bool in_burst)
{
	if (resolver->waiting.count < MAX_WAITING)
		vec_push(&resolver->waiting,
			 (struct unresolved){ *interrupt, period_ns, in_burst });
}

/* On a worker thread. */
static void resolve(struct job *job)
{
	struct resolver *resolver = container_of(job, struct resolver, job);
	int64_t started_ms = monotonic_ms();
	autoleave struct live_thread thread = process_reach(resolver->process);
	/* Unlike process_vm_readv(2), the file never waits for a userfaultfd handler. */
	autoclose int memory = openat(thread.dir, "mem", O_RDONLY | O_CLOEXEC);

	if (started_ms >= resolver->forget_code_ms) {
		operand_finder_free(resolver->finder);
		resolver->finder = operand_finder_new();
		resolver->forget_code_ms = started_ms + FORGET_CODE_S * 1000;
	}
	vec_each(one, &resolver->taken) {
		bool in_time = monotonic_ms() - started_ms < READING_MS;
		struct address_space space = { in_time ? memory : -1, &resolver->layout->mappings };
		struct operand operand = operand_find(resolver->finder, &one->interrupt, &space);
		struct sample sample = { operand.address, one->period_ns };
		float attributed_ns = one->period_ns * (operand.is_guess ? GUESS_WEIGHT : 1);

		if (!operand.address)
			continue;
		if (operand.is_cached)
			resolver->time.cached_ns += attributed_ns;
		else
			resolver->time.explained_ns += attributed_ns;
		if (one->in_burst)
			vec_push(&resolver->burst, sample);
		else
			vec_push(&resolver->samples, sample);
	}
}

/*
 * A burst's samples stand for too little time to say anything of heat. They go only to the estimate
 * of how many samples are misses.
 */
static void hand_over_burst(struct resolver *resolver, struct audit *audit)
{
	const struct process *process = resolver->process;

	for (size_t first = 0; first < resolver->burst.count; first += BURST_SAMPLES)
		dwell_observe(&audit->dwell, process->space.map,
			      &process->workloads->host->topology.costs,
			      resolver->burst.items + first,
			      MIN(resolver->burst.count - first, BURST_SAMPLES));
}

/* Back on the loop. The heat map is told of each change of period before the samples after it. */
static void hand_over(struct resolver *resolver)
{
	const struct sample *samples = resolver->samples.items;
	struct audit *audit = &resolver->process->space.service->cost.audit;

	audit_note_time(audit, resolver->time);
	hand_over_burst(resolver, audit);
	for (size_t first = 0, end = 0; first < resolver->samples.count; first = end) {
		float period_ns = samples[first].stall_ns;

		while (end < resolver->samples.count && samples[end].stall_ns == period_ns)
			end++;
		heatmap_change_pace(resolver->process->space.map,
				    (resolver->period_ns ?: period_ns) / period_ns);
		resolver->period_ns = period_ns;
		process_take_samples(resolver->process, samples + first, end - first);
	}
}

static void finish(struct job *job)
{
	struct resolver *resolver = container_of(job, struct resolver, job);

	resolver->busy = false;
	if (!resolver->closed && !resolver->process->released)
		hand_over(resolver);
	vec_free(&resolver->samples);
	vec_free(&resolver->burst);
	resolver->time = (struct time_account){ 0 };
	vec_free(&resolver->taken);
	layout_put(resolver->layout);
	if (resolver->closed)
		resolver_close(resolver);
	else
		resolver_flush(resolver);
}

void resolver_flush(struct resolver *resolver)
{
	if (resolver->busy && process_is_stuck(resolver->process))
		vec_free(&resolver->waiting);
	if (resolver->busy || !resolver->waiting.count)
		return;
	resolver->busy = true;
	resolver->taken = resolver->waiting;
	resolver->waiting = (unresolved_list){ 0 };
	resolver->layout = layout_hold(resolver->process->layout);
	resolver->job = (struct job){ .work = resolve,
				      .done = finish,
				      .subject = &resolver->process->space };
	work_queue_set_user(resolver->queue, resolver->process->real_uid);
	work_queue_submit(resolver->queue, &resolver->job);
}
