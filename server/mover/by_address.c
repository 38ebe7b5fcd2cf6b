/* by_address.c - moving chosen pages with move_pages(2) and process_madvise(2). */
#include "common/clock.h"
#include "server/mover/advise.h"
#include "server/mover/method.h"
#include "server/mover/migrate.h"
#include "server/workload/workloads.h"

/*
 * Each half of an order (making room, then the rest) starts no further batch after this long.
 * Shorter gives surveys and a fresh plan their turn sooner; longer spends less time on planning.
 */
enum {
	PHASE_MS = 1500
};

struct address_job {
	struct move_job base;
	struct topology topology;
	struct node_set nodes;
	int home;
	bool demote_shared;
	VEC(uint8_t) origins; /* the node of each demotion */

	int64_t deadline_ms;
	struct target target;
	outcome_list outcomes;
	int error;
	uint64_t zram_in_bytes, zram_used_bytes;
};

struct batch {
	const struct move *moves;
	size_t first, count;
	uint64_t pages;
};

/* Step on to the list's next batch. With `origins`, a batch comes from a single node. */
static bool next_batch(struct address_job *job, const move_list *list, const uint8_t *origins,
		       struct batch *batch)
{
	size_t first = batch->first + batch->count;

	*batch = (struct batch){ .first = first };
	if (first && monotonic_ms() > job->deadline_ms) {
		for (size_t i = first; i < list->count; i++)
			job->base.late_pages += list->items[i].pages;
		return false;
	}
	for (size_t i = first;
	     i < list->count && batch->pages + list->items[i].pages <= BATCH_PAGES &&
	     (!origins || origins[i] == origins[first]);
	     i++) {
		batch->moves = list->items + first;
		batch->pages += list->items[i].pages;
		batch->count++;
	}
	return batch->count;
}

static uint64_t pages_arrived(const outcome_list *outcomes, size_t from, enum place place)
{
	uint64_t pages = 0;

	for (size_t i = from; i < outcomes->count; i++)
		pages += outcomes->items[i].place == place ? outcomes->items[i].pages : 0;
	return pages;
}

/* Try the nearest node with room, then the next. Returns false if none can take more. */
static bool migrate(struct address_job *job, const struct batch *batch, int from, enum place place)
{
	struct node_set nodes = job->nodes;

	topology_refresh(&job->topology, job->base.roots);
	for (int position; (position = topology_nearest(&job->topology, from, place, &nodes,
							batch->pages)) != NO_NODE;) {
		struct migration migration = { job->target, job->topology.nodes[position].id, place,
					       place == PLACE_FAST || job->demote_shared };
		size_t before = job->outcomes.count;

		/* Keeps this batch's outcomes from joining the last one's. */
		vec_push(&job->outcomes, (struct outcome){ 0 });
		job->error = -migrate_batch(&migration, batch->moves, batch->count, &job->outcomes);

		int64_t arrived = pages_arrived(&job->outcomes, before, place);

		job->base.order.headroom += place == PLACE_FAST ? -arrived : arrived;
		job->base.made_room |= arrived && place == PLACE_SLOW;
		if (arrived ||
		    (job->error != ENOMEM && job->error != ENODEV && job->error != EACCES))
			return !job->error;
		node_set_remove(&nodes, migration.node);
	}
	job->error = job->error ?: ENOSPC;
	return false;
}

static void demote(struct address_job *job)
{
	const struct proposals *proposals = &job->base.order.proposals;
	struct batch batch = { 0 };

	job->error = -advise_split(&job->target, proposals->split.items, proposals->split.count);
	while (next_batch(job, &proposals->demote, job->origins.items, &batch) &&
	       migrate(job, &batch, job->origins.items[batch.first], PLACE_SLOW))
		continue;
}

static void promote(struct address_job *job)
{
	move_list *promotions = &job->base.order.proposals.promote;
	struct batch batch = { 0 };
	uint64_t room = 0;

	if (!promotions->count)
		return;
	topology_refresh(&job->topology, job->base.roots);
	topology_each(node, &job->topology)
		if (node->place == PLACE_FAST && node_set_has(&job->nodes, node->id))
			room += MAX(node_room(&job->topology, node), 0);
	move_list_cut(promotions, MAX(job->base.order.headroom, 0));
	job->base.crowded_out_pages = subtract_or_zero(move_list_pages(promotions), room);
	move_list_cut(promotions, room);
	while (next_batch(job, promotions, NULL, &batch) &&
	       migrate(job, &batch, job->home, PLACE_FAST))
		continue;
}

static void page_out(struct address_job *job)
{
	struct swap_state before, after;
	struct batch batch = { 0 };
	int error = 0;

	if (!job->base.order.page_out.count)
		return;
	swap_read(&before, job->base.roots);
	while (!error && next_batch(job, &job->base.order.page_out, NULL, &batch))
		error = advise_page_out(&job->target, batch.moves, batch.count, &job->outcomes);
	swap_read(&after, job->base.roots);
	job->zram_in_bytes = subtract_or_zero(after.original_bytes, before.original_bytes);
	job->zram_used_bytes = subtract_or_zero(after.compressed_bytes, before.compressed_bytes);
	job->error = error ? -error : job->error;
}

static void prefetch(struct address_job *job)
{
	struct batch batch = { 0 };
	int error = 0;

	while (!error && next_batch(job, &job->base.order.prefetch, NULL, &batch))
		error = advise_prefetch(&job->target, batch.moves, batch.count, &job->outcomes);
	job->error = error ? -error : job->error;
}

static void work(struct move_job *base)
{
	struct address_job *job = container_of(base, struct address_job, base);
	const struct process *process = base->order.space->process;
	autoclose int pagemap = openat(process->dir, "pagemap", O_RDONLY | O_CLOEXEC);

	job->target = (struct target){ process->pid, process->pidfd, pagemap };
	job->deadline_ms = base->started_ms + PHASE_MS;
	demote(job);
	job->deadline_ms = MIN(monotonic_ms(), job->deadline_ms) + PHASE_MS;
	promote(job);
	prefetch(job);
	page_out(job);
}

static void prepare(struct move_job *base, const struct host *host)
{
	struct address_job *job = container_of(base, struct address_job, base);
	const struct space *space = base->order.space;

	job->topology = host->topology;
	job->nodes = space->nodes;
	job->home = space->home;
	job->demote_shared = space->service->workloads->config->shared_pages == SHARED_MOVE;
	vec_each(move, &base->order.proposals.demote)
		vec_push(&job->origins, heatmap_chunk(space->map, move->page)->node);
}

static void record(struct move_job *base)
{
	const struct address_job *job = container_of(base, struct address_job, base);
	struct space *space = base->order.space;

	vec_each(outcome, &job->outcomes)
		if (outcome->pages)
			outcome_record(space, outcome);
	space->moves.error = job->error;
	space->moves.zram_in_bytes += job->zram_in_bytes;
	space->moves.zram_used_bytes += job->zram_used_bytes;
	space->survey.wanted |= base->order.proposals.split.count;
}

static void free_job(struct move_job *base)
{
	struct address_job *job = container_of(base, struct address_job, base);

	vec_free(&job->origins);
	vec_free(&job->outcomes);
}

const struct move_method move_by_address = {
	.job_size = sizeof(struct address_job),
	.prepare = prepare,
	.work = work,
	.record = record,
	.free = free_job,
};
