#include "server/sources/thread_choice.h"

#include "common/clock.h"
#include "server/host/procfs.h"

enum {
	/*
	 * Up to this many threads all get rings. More gets a thread's first samples sooner, and
	 * spends more rings on idle threads.
	 */
	FEW_THREADS = 64,
	/*
	 * Among many threads, one counts as busy if it ran for 1/MIN_PART of their total time. That
	 * threshold is kept between MIN_RUN_NS and ten times as much.
	 */
	MIN_RUN_NS = 1000000,
	MIN_PART = 1000,
};

/*
 * While the sampled threads take this share of the CPU time, the others are not examined. Higher
 * misses less, and reads procfs for every thread more often.
 */
#define COVERED 0.9

static uint64_t run_time_ns(int dir, pid_t id)
{
	autofree char *schedstat = read_text(dir, "task/%d/schedstat", id);
	autofree char *text = schedstat ? NULL : read_text(dir, "task/%d/stat", id);
	struct proc_stat stat;

	if (text && proc_parse_stat(&stat, text))
		return stat.user_ticks * (NS_PER_SECOND / sysconf(_SC_CLK_TCK));
	return strtoull(schedstat ?: "", NULL, 10);
}

static uint64_t read_run_time(struct known_thread *thread, int dir)
{
	uint64_t ran_ns = run_time_ns(dir, thread->id);

	thread->recent_ns = subtract_or_zero(ran_ns, thread->ran_ns);
	thread->ran_ns = ran_ns;
	return thread->recent_ns;
}

static int by_id(const void *left, const void *right)
{
	return COMPARE(((const struct known_thread *)left)->id,
		       ((const struct known_thread *)right)->id);
}

static int busiest_first(const void *left, const void *right)
{
	return COMPARE(((const struct known_thread *)right)->recent_ns,
		       ((const struct known_thread *)left)->recent_ns);
}

/* Refresh the list of threads, and keep what is known of those that are still there. */
static void list_threads(known_thread_list *known, int dir)
{
	autoclosedir DIR *tasks = list_directory(dir, "task");
	known_thread_list listed = { 0 };

	for (uint64_t id; next_numbered(tasks, "", &id);) {
		size_t at = vec_position(thread, known, thread->id < (pid_t)id);
		bool is_known = at < known->count && known->items[at].id == (pid_t)id;

		vec_push(&listed, is_known ? known->items[at] : (struct known_thread){ .id = id });
	}
	vec_sort_unique(&listed, by_id);
	vec_free(known);
	*known = listed;
}

static void choose_busy(struct thread_choice *choice, int dir, uint64_t total_ns)
{
	autovec known_thread_list busy = { 0 };

	vec_each(thread, &choice->known)
		total_ns += thread->sampled ? 0 : read_run_time(thread, dir);

	uint64_t least_ns = CLAMP(total_ns / MIN_PART, MIN_RUN_NS, 10 * MIN_RUN_NS);

	vec_each(thread, &choice->known) {
		if (thread->sampled && !thread->recent_ns)
			vec_push(&choice->idle, thread->id);
		else if (!thread->sampled && thread->recent_ns >= least_ns)
			vec_push(&busy, *thread);
	}
	vec_sort(&busy, busiest_first);
	vec_each(thread, &busy)
		vec_push(&choice->wanted, thread->id);
}

void choose_threads(struct thread_choice *choice, int dir)
{
	uint64_t sampled_ns = 0;

	if (choice->known.count > FEW_THREADS || choice->rings_are_scarce)
		vec_each(thread, &choice->known)
			sampled_ns += thread->sampled ? read_run_time(thread, dir) : 0;
	if (sampled_ns > COVERED * choice->process_ns)
		return;
	list_threads(&choice->known, dir);
	if (choice->known.count > FEW_THREADS || choice->rings_are_scarce) {
		choose_busy(choice, dir, sampled_ns);
		return;
	}
	vec_each(thread, &choice->known)
		if (!thread->sampled)
			vec_push(&choice->wanted, thread->id);
}
