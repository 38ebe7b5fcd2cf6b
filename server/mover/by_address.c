#include "server/mover/mover.h"

#include "common/clock.h"
#include "server/daemon.h"
#include "server/module.h"
#include "server/mover/advise.h"
#include "server/mover/migrate.h"

/* After this long, surveys get a turn and the plan is made afresh. */
enum {
	SHIFT_MS = 1500
};

/* An order, with what the worker needs to know of its process and what came of it. */
struct errand {
	struct order order;
	struct node_set nodes;
	int home;
	VEC(uint8_t) origins; /* the node of each demotion */

	struct target target;
	outcome_list outcomes;
	int error;
	uint64_t zram_in_bytes, zram_used_bytes;
};

struct shift {
	struct job job;
	struct daemon *daemon;
	void (*finished)(struct daemon *daemon, uint64_t unused_pages);
	struct topology topology;
	bool demote_shared;
	VEC(struct errand) errands;
	int64_t deadline_ms;
	uint64_t unused_pages;
};

bool order_is_empty(const struct order *order)
{
	return !order->proposals.demote.count && !order->proposals.promote.count &&
	       !order->proposals.split.count && !order->page_out.count && !order->prefetch.count;
}

void order_free(struct order *order)
{
	proposals_free(&order->proposals);
	vec_free(&order->page_out);
	vec_free(&order->prefetch);
}

struct batch {
	const struct move *moves;
	size_t first, count;
	uint64_t pages;
};

/* Step on to the list's next batch. With `origins`, a batch comes from a single node. */
static bool next_batch(struct shift *shift, const move_list *list, const uint8_t *origins,
		       struct batch *batch)
{
	size_t first = batch->first + batch->count;

	*batch = (struct batch){ .first = first };
	if (monotonic_ms() > shift->deadline_ms) {
		for (size_t i = first; i < list->count; i++)
			shift->unused_pages += list->items[i].pages;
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
static bool migrate(struct shift *shift, struct errand *errand, const struct batch *batch, int from,
		    enum place place)
{
	struct node_set nodes = errand->nodes;

	topology_refresh(&shift->topology, shift->daemon->roots);
	for (int position; (position = topology_nearest(&shift->topology, from, place, &nodes,
							batch->pages)) != NO_NODE;) {
		struct migration migration = { errand->target, shift->topology.nodes[position].id,
					       place, place == PLACE_FAST || shift->demote_shared };
		size_t before = errand->outcomes.count;

		/* Keeps this batch's outcomes from joining the last one's. */
		vec_push(&errand->outcomes, (struct outcome){ 0 });
		errand->error =
			-migrate_batch(&migration, batch->moves, batch->count, &errand->outcomes);

		int64_t arrived = pages_arrived(&errand->outcomes, before, place);

		errand->order.headroom += place == PLACE_FAST ? -arrived : arrived;
		if (arrived ||
		    (errand->error != ENOMEM && errand->error != ENODEV && errand->error != EACCES))
			return !errand->error;
		node_set_remove(&nodes, migration.node);
	}
	errand->error = errand->error ?: ENOSPC;
	return false;
}

static void demote(struct shift *shift, struct errand *errand)
{
	const struct proposals *proposals = &errand->order.proposals;
	struct batch batch = { 0 };

	errand->error =
		-advise_split(&errand->target, proposals->split.items, proposals->split.count);
	while (next_batch(shift, &proposals->demote, errand->origins.items, &batch) &&
	       migrate(shift, errand, &batch, errand->origins.items[batch.first], PLACE_SLOW))
		continue;
}

static void promote(struct shift *shift, struct errand *errand)
{
	move_list *promotions = &errand->order.proposals.promote;
	struct batch batch = { 0 };
	int64_t room = 0;

	topology_refresh(&shift->topology, shift->daemon->roots);
	topology_each(node, &shift->topology)
		if (node->place == PLACE_FAST && node_set_has(&errand->nodes, node->id))
			room += MAX(node_room(&shift->topology, node), 0);
	move_list_cut(promotions, MAX(MIN(errand->order.headroom, room), 0));
	while (next_batch(shift, promotions, NULL, &batch) &&
	       migrate(shift, errand, &batch, errand->home, PLACE_FAST))
		continue;
}

static void page_out(struct shift *shift, struct errand *errand)
{
	struct swap_state before, after;
	struct batch batch = { 0 };
	int error = 0;

	if (!errand->order.page_out.count)
		return;
	swap_read(&before, shift->daemon->roots);
	while (!error && next_batch(shift, &errand->order.page_out, NULL, &batch))
		error = advise_page_out(&errand->target, batch.moves, batch.count,
					&errand->outcomes);
	swap_read(&after, shift->daemon->roots);
	errand->zram_in_bytes = subtract_or_zero(after.original_bytes, before.original_bytes);
	errand->zram_used_bytes = subtract_or_zero(after.compressed_bytes, before.compressed_bytes);
	errand->error = error ? -error : errand->error;
}

static void prefetch(struct shift *shift, struct errand *errand)
{
	struct batch batch = { 0 };
	int error = 0;

	while (!error && next_batch(shift, &errand->order.prefetch, NULL, &batch))
		error = advise_prefetch(&errand->target, batch.moves, batch.count,
					&errand->outcomes);
	errand->error = error ? -error : errand->error;
}

static void work_shift(struct job *job)
{
	/* Everyone makes room before anyone takes it. */
	static void (*const phases[])(struct shift *, struct errand *) = { demote, promote,
									   prefetch, page_out };
	struct shift *shift = container_of(job, struct shift, job);

	vec_each(errand, &shift->errands) {
		const struct process *process = errand->order.process;

		errand->target =
			(struct target){ process->pid, process->pidfd,
					 openat(process->dir, "pagemap", O_RDONLY | O_CLOEXEC) };
	}
	for (size_t phase = 0; phase < ARRAY_SIZE(phases); phase++) {
		shift->deadline_ms = monotonic_ms() + SHIFT_MS;
		vec_each(errand, &shift->errands)
			phases[phase](shift, errand);
	}
	vec_each(errand, &shift->errands)
		close_fd(&errand->target.pagemap);
}

static void note_move(struct last_move *last, uint64_t *total, uint64_t pages)
{
	enum {
		SAME_BURST_MS = 3000
	};

	if (!pages)
		return;
	*total += pages;
	last->pages = pages + (monotonic_ms() - last->at_ms < SAME_BURST_MS ? last->pages : 0);
	last->at_ms = monotonic_ms();
}

static void record_outcome(struct process *process, const struct outcome *outcome)
{
	struct heatmap *map = process->map;
	uint64_t arrived = map->pages[outcome->place], swapped = map->pages[PLACE_SWAP];

	if (!outcome->place) {
		heatmap_change_states(map, outcome->page, outcome->pages, 0, PAGE_STUCK);
		process->totals.failed += outcome->pages;
		process->survey.wanted = true;
		return;
	}
	heatmap_change_states(map, outcome->page, outcome->pages, PLACE_MASK,
			      outcome->place | PAGE_PLACED);
	arrived = map->pages[outcome->place] - arrived;
	if (map->pages[PLACE_SWAP] < swapped) {
		/* Prefetched: the kernel chose the node. */
		heatmap_change_states(map, outcome->page, outcome->pages, PAGE_PLACED, 0);
		process->survey.wanted = true;
	} else if (outcome->place == PLACE_FAST) {
		note_move(&process->plan.promotion, &process->totals.promoted, arrived);
	} else if (outcome->place == PLACE_SLOW) {
		note_move(&process->plan.demotion, &process->totals.demoted, arrived);
	} else {
		note_move(&process->plan.page_out, &process->totals.paged_out, arrived);
		process->survey.wanted = true;
	}
	MODULES_CALL(on_placed, process, outcome->page, outcome->pages, outcome->place);
}

static void record_errand(const struct errand *errand)
{
	struct process *process = errand->order.process;

	vec_each(outcome, &errand->outcomes)
		if (outcome->pages)
			record_outcome(process, outcome);
	process->plan.error = errand->error;
	process->plan.zram_in_bytes += errand->zram_in_bytes;
	process->plan.zram_used_bytes += errand->zram_used_bytes;
	process->survey.wanted |= errand->order.proposals.split.count;
	process->curve_is_stale = true;
}

static void finish_shift(struct job *job)
{
	autofree struct shift *shift = container_of(job, struct shift, job);

	vec_each(errand, &shift->errands) {
		if (!errand->order.process->released)
			record_errand(errand);
		process_put(errand->order.process);
		order_free(&errand->order);
		vec_free(&errand->origins);
		vec_free(&errand->outcomes);
	}
	vec_free(&shift->errands);
	shift->finished(shift->daemon, shift->unused_pages);
}

void mover_start(struct daemon *daemon, order_list orders,
		 void (*finished)(struct daemon *daemon, uint64_t unused_pages))
{
	struct shift *shift = xnew(struct shift);

	shift->job = (struct job){ .work = work_shift, .done = finish_shift };
	shift->daemon = daemon;
	shift->finished = finished;
	shift->topology = daemon->topology;
	shift->demote_shared = daemon->config.shared_pages == SHARED_MOVE;
	vec_each(order, &orders) {
		struct process *process = process_hold(order->process);
		struct errand errand = { .order = *order,
					 .nodes = process->nodes,
					 .home = process->home };

		vec_each(move, &order->proposals.demote)
			vec_push(&errand.origins, heatmap_chunk(process->map, move->page)->node);
		vec_push(&shift->errands, errand);
	}
	vec_free(&orders);
	worker_submit(&daemon->page_worker, &shift->job);
}
