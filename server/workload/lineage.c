#include "server/workload/lineage.h"

#include "server/workload/membership.h"
#include "server/workload/workloads.h"

static size_t position_of(const descendant_list *descendants, pid_t pid)
{
	return vec_position(descendant, descendants, descendant->pid < pid);
}

const struct descendant *descendants_find(const descendant_list *descendants, pid_t pid)
{
	size_t position = position_of(descendants, pid);

	if (position == descendants->count || descendants->items[position].pid != pid)
		return NULL;
	return &descendants->items[position];
}

/* The assignment that a child of this process is born under, or NULL. */
static const struct assignment *inherited_from(const struct workloads *workloads, pid_t pid)
{
	const struct descendant *known = descendants_find(&workloads->lineage.descendants, pid);
	const struct assignment *inherited =
		known ? assignments_by_id(&workloads->assignments, known->assignment_id) : NULL;
	const struct process *process = membership_find(workloads, pid);
	const struct assignment *own = process ? process->own : NULL;

	if (own && rule_of(own)->children && assignment_outranks(own, inherited))
		return own;
	return inherited;
}

static void note_fork(struct workloads *workloads, const struct fork *fork)
{
	descendant_list *descendants = &workloads->lineage.descendants;
	const struct assignment *assignment = inherited_from(workloads, fork->parent);
	size_t position = position_of(descendants, fork->child);

	if (descendants_find(descendants, fork->child))
		vec_remove(descendants, position);
	if (assignment)
		vec_insert(descendants, position,
			   (struct descendant){ fork->child, assignment->id });
}

void lineage_catch_up(struct workloads *workloads)
{
	descendant_list *descendants = &workloads->lineage.descendants;
	autovec fork_list forks = { 0 };
	bool whole = fork_feed_read(&workloads->lineage.feed, &forks);
	size_t kept = 0;

	vec_each(fork, &forks)
		note_fork(workloads, fork);
	if (whole && !workloads->lineage.refusal)
		return;
	/*
	 * Forks were missed, so a pid may have been reused. Keep only those that we hold a pidfd
	 * for.
	 */
	vec_each(descendant, descendants)
		if (membership_find(workloads, descendant->pid))
			descendants->items[kept++] = *descendant;
	descendants->count = kept;
}

static void on_forks(struct watch *watch, uint32_t events unused_parameter)
{
	lineage_catch_up(container_of(watch, struct workloads, lineage.watch));
}

void lineage_watch(struct workloads *workloads, bool wanted)
{
	struct lineage *lineage = &workloads->lineage;

	lineage->watch.ready = on_forks;
	if (wanted && !lineage->feed.rings.count && !lineage->refusal)
		lineage->refusal = fork_feed_open(&lineage->feed, workloads->loop, &lineage->watch);
	if (wanted)
		return;
	fork_feed_close(&lineage->feed, workloads->loop, &lineage->watch);
	vec_free(&lineage->descendants);
	lineage->refusal = 0;
}

static int by_pid(const void *left, const void *right)
{
	return COMPARE(((const struct descendant *)left)->pid,
		       ((const struct descendant *)right)->pid);
}

void lineage_confirm(struct lineage *lineage, const descendant_list *before,
		     const descendant_list *now)
{
	descendant_list merged = { 0 };

	vec_each(found, now)
		vec_push(&merged, *found);
	/* Those born since the discovery began are kept for the next. */
	vec_each(noted, &lineage->descendants)
		if (!descendants_find(before, noted->pid) && !descendants_find(now, noted->pid))
			vec_push(&merged, *noted);
	vec_sort(&merged, by_pid);
	vec_free(&lineage->descendants);
	lineage->descendants = merged;
}
