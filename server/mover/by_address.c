/*
 * by_address.c - the mover for chosen pages, with move_pages(2) and process_madvise(2).
 *
 * An order runs in batches: splits and demotions first, which make room, and then promotions,
 * prefetches and page-outs. The job works on copies and never touches the heat map. It collects
 * what the kernel says became of each page, and finish() records that on the loop.
 */
#include "common/clock.h"
#include "server/mover/advise.h"
#include "server/mover/collapsed.h"
#include "server/mover/compression_meter.h"
#include "server/mover/method.h"
#include "server/mover/migrate.h"
#include "server/mover/shared.h"
#include "server/workload/match.h"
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
	bool demotes_shared;  /* even pages that others map */
	VEC(uint8_t) origins; /* the node of each demotion */
	bool swaps_slow_pages;

	int64_t deadline_ms;
	struct target target; /* for a process's private pages */
	struct views *views;  /* for a service's shared pages */
	struct view_reader reader;
	chunk_list collapsed;
	uint64_t prefetch_key;
	const char *held_by; /* the cgroup setting that cut a page-out short */
	outcome_list outcomes;
	int error;
	struct compression_meter meter;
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
	if (first && move_must_yield(&job->base))
		return false;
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

/* Run an operation on the process's own pages, or on shared pages through whoever maps them. */
static int apply(struct address_job *job, const struct move *moves, size_t count,
		 batch_operation *operation, void *context)
{
	if (job->views)
		return shared_apply(&job->reader, moves, count, operation, context, &job->outcomes);
	return operation(&job->target, moves, count, &job->outcomes, context);
}

static int migrate_on(const struct target *target, const struct move *moves, size_t count,
		      outcome_list *outcomes, void *context)
{
	struct migration *migration = context;

	migration->target = *target;
	return migrate_batch(migration, moves, count, outcomes);
}

static int split_on(const struct target *target, const struct move *moves, size_t count,
		    outcome_list *outcomes unused_parameter, void *context unused_parameter)
{
	return advise_split(target, moves, count);
}

/* The cgroup's allowance is read again for each batch, as several processes draw on it. */
static int page_out_on(const struct target *target, const struct move *moves, size_t count,
		       outcome_list *outcomes, void *context)
{
	struct address_job *job = context;

	if (!(target->is_file ? job->base.order.may_drop : job->base.order.may_swap))
		return 0;

	autofree char *cgroups = read_text(target->dir, "cgroup");
	struct cgroup_allowance allowance =
		cgroup_allowance(job->base.roots.sys, cgroup_path(cgroups));
	bool by_swap = !target->is_file && allowance.swap_room < allowance.unprotected;
	uint64_t allowed = by_swap ? allowance.swap_room : allowance.unprotected;
	autovec move_list cut = { xmemdup(moves, count * sizeof(*moves)), count, count };

	if (move_list_pages(&cut) > allowed)
		job->held_by = by_swap ? allowance.swap_limit : allowance.protection;
	move_list_cut(&cut, allowed);
	return advise_page_out(target, cut.items, cut.count, outcomes);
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
		struct migration migration = { .node = job->topology.nodes[position].id,
					       .place = place,
					       .shared_too = job->views && (place == PLACE_FAST ||
									    job->demotes_shared) };
		size_t before = job->outcomes.count;

		/*
		 * An empty outcome keeps this batch's outcomes from being merged into the last
		 * one's.
		 */
		vec_push(&job->outcomes, (struct outcome){ 0 });
		job->error = -apply(job, batch->moves, batch->count, migrate_on, &migration);

		int64_t arrived = pages_arrived(&job->outcomes, before, place);

		job->base.order.headroom += place == PLACE_FAST ? -arrived : arrived;
		job->base.made_room |= arrived && place == PLACE_SLOW;
		if (arrived ||
		    (job->error != ENOMEM && job->error != ENODEV && job->error != EACCES))
			return !job->error;
		node_set_remove(&nodes, migration.node);
	}
	if (!job->error)
		job->error = ENOSPC;
	return false;
}

static void demote(struct address_job *job)
{
	const struct proposals *proposals = &job->base.order.proposals;
	struct batch batch = { 0 };

	job->error = -apply(job, proposals->split.items, proposals->split.count, split_on, NULL);
	while (!service_is_paused(job->base.order.service) &&
	       next_batch(job, &proposals->demote, job->origins.items, &batch) &&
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
	/*
	 * Stay within the space's share, as the demotions really turned out, and within free
	 * memory.
	 */
	move_list_cut(promotions, MAX(job->base.order.headroom, 0));
	job->base.crowded_out_pages = subtract_or_zero(move_list_pages(promotions), room);
	move_list_cut(promotions, room);
	while (next_batch(job, promotions, NULL, &batch) &&
	       migrate(job, &batch, job->home, PLACE_FAST))
		continue;
}

static int page_out_metered(struct address_job *job, const struct batch *batch)
{
	size_t before = job->outcomes.count;

	/* An empty outcome keeps this batch's outcomes from being merged into the last one's. */
	vec_push(&job->outcomes, (struct outcome){ 0 });
	compression_meter_begin(&job->meter, job->base.roots, batch->pages);

	int error = apply(job, batch->moves, batch->count, page_out_on, job);

	compression_meter_end(&job->meter, job->base.roots,
			      pages_arrived(&job->outcomes, before, PLACE_SWAP));
	return error;
}

static void page_out(struct address_job *job)
{
	struct batch batch = { 0 };
	int error = 0;

	if (!job->base.order.page_out.count)
		return;
	if (job->swaps_slow_pages)
		compress_onto_node(topology_roomiest(&job->topology, PLACE_SLOW));
	while (!error && !job->held_by && !service_is_paused(job->base.order.service) &&
	       next_batch(job, &job->base.order.page_out, NULL, &batch))
		error = page_out_metered(job, &batch);
	if (job->swaps_slow_pages)
		compress_onto_node(-1);
	if (error)
		job->error = -error;
}

/*
 * Pages that come back are charged to their cgroup, and exceeding its limit could cause an OOM
 * kill.
 */
static uint64_t room_for_prefetch(struct address_job *job, int dir)
{
	autofree char *cgroups = read_text(dir, "cgroup");
	uint64_t in_cgroup = cgroup_headroom(job->base.roots.sys, cgroup_path(cgroups));

	topology_refresh(&job->topology, job->base.roots);

	uint64_t on_host = MAX(topology_room(&job->topology, PLACE_FAST), 0) +
			   MAX(topology_room(&job->topology, PLACE_SLOW), 0);

	return MIN(subtract_or_zero(in_cgroup, BATCH_PAGES), on_host);
}

static void prefetch_shared(struct address_job *job)
{
	if (!job->views->list.count) {
		job->prefetch_key = UINT64_MAX;
		return;
	}

	uint64_t room = room_for_prefetch(
		job, view_reader_access(&job->reader, job->views->list.items).thread.dir);

	job->prefetch_key =
		shared_prefetch(&job->reader, job->prefetch_key,
				MIN(job->base.order.shared_prefetch, room), job->deadline_ms);
}

static void prefetch(struct address_job *job)
{
	struct batch batch = { 0 };
	int error = 0;

	if (job->base.order.shared_prefetch)
		prefetch_shared(job);
	while (!error && next_batch(job, &job->base.order.prefetch, NULL, &batch) &&
	       room_for_prefetch(job, job->target.dir) >= batch.pages)
		error = advise_prefetch(&job->target, batch.moves, batch.count, &job->outcomes);
	if (error)
		job->error = -error;
}

static void leave_collapsed_pages(struct address_job *job)
{
	struct proposals *proposals = &job->base.order.proposals;
	autoclose int page_flags = openat(job->base.roots.proc, "kpageflags", O_RDONLY | O_CLOEXEC);

	collapsed_confirm(&job->collapsed, job->target.pagemap, page_flags);
	collapsed_drop_moves(&job->collapsed, &proposals->demote, job->origins.items);
	collapsed_drop_moves(&job->collapsed, &proposals->promote, NULL);
}

static void work(struct move_job *base)
{
	struct address_job *job = container_of(base, struct address_job, base);
	const struct process *process = base->order.space->process;
	autoleave struct live_thread thread =
		process ? process_reach(process) : (struct live_thread){ .dir = -1 };
	autoclose int pagemap = openat(thread.dir, "pagemap", O_RDONLY | O_CLOEXEC);

	if (process)
		job->target = (struct target){ .pid = thread.id,
					       .pidfd = process->pidfd,
					       .pagemap = pagemap,
					       .dir = thread.dir };
	job->reader = (struct view_reader){ .views = job->views, .proc = base->roots.proc };
	job->deadline_ms = base->started_ms + PHASE_MS;
	if (job->collapsed.count)
		leave_collapsed_pages(job);
	demote(job);
	job->deadline_ms = MIN(monotonic_ms(), job->deadline_ms) + PHASE_MS;
	promote(job);
	prefetch(job);
	page_out(job);
	view_reader_close(&job->reader);
}

static void prepare(struct move_job *base, const struct host *host)
{
	struct address_job *job = container_of(base, struct address_job, base);
	struct space *space = space_hold(base->order.space);
	enum shared_pages sharing = space->service->workloads->config->shared_pages;

	space->moving = true;
	job->topology = host->topology;
	job->topology.keeps_headroom &= !base->order.urgent;
	job->nodes = space->nodes;
	job->home = space->home;
	job->meter = compression_meter_for(&host->swap, &base->order);
	job->demotes_shared = sharing == SHARED_MOVE ||
			      (sharing == SHARED_AUTO && service_is_trusted(space->service));
	job->prefetch_key = space->moves.prefetch_key;
	if (!space->process)
		job->views = views_hold(space->service->sharing->views);
	vec_each(move, &base->order.proposals.demote)
		vec_push(&job->origins, heatmap_chunk(space->map, move->page)->node);
	if (space->process && !base->order.urgent) {
		collapsed_list_suspects(&job->collapsed, space->map, &base->order.proposals.demote);
		collapsed_list_suspects(&job->collapsed, space->map,
					&base->order.proposals.promote);
	}
	job->swaps_slow_pages = slow_pages_in(space->map, &base->order.page_out) >
				move_list_pages(&base->order.page_out) / 2;
}

static void record(const struct address_job *job, struct space *space)
{
	const struct order *order = &job->base.order;

	vec_each(outcome, &job->outcomes)
		if (outcome->pages)
			outcome_record(space, outcome);
	space->moves.error = job->error;
	compression_meter_record(&job->meter, space->service, &space->moves);
	if (order->page_out.count) {
		space->moves.held_by = job->held_by;
		space->moves.held_at_ms = monotonic_ms();
	}
	if (order->shared_prefetch)
		space->moves.prefetch_key = job->prefetch_key;
	space->survey.wanted |= order->proposals.split.count || order->shared_prefetch ||
				order->page_out.count || job->collapsed.count;
	/* Each process's own map shows its shared pages too. */
	if (job->views && job->outcomes.count)
		vec_each(member, &space->service->members)
			(*member)->space.survey.wanted = true;
}

static void finish(struct move_job *base)
{
	struct address_job *job = container_of(base, struct address_job, base);
	struct space *space = base->order.space;

	space->moving = false;
	if (space->service && space->service->assignment)
		record(job, space);
	vec_free(&job->origins);
	vec_free(&job->collapsed);
	vec_free(&job->outcomes);
	views_put(job->views);
	space_put(space);
}

const struct move_method move_by_address = {
	.job_size = sizeof(struct address_job),
	.prepare = prepare,
	.work = work,
	.finish = finish,
};
