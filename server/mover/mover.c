#include "server/mover/mover.h"

#include <sys/resource.h>

#include "common/clock.h"
#include "server/base/pool.h"
#include "server/mover/method.h"
#include "server/workload/service.h"

enum {
	/*
	 * How long the next plan waits for the orders of the last. Shorter plans more often on
	 * stale facts; longer lets a stuck process hold up the others' moves for longer, once.
	 */
	PLAN_TIMEOUT_MS = 5000,
	/* Nice levels above the server's. More keeps ahead of an allocation on a busier host. */
	URGENT_BOOST = 15,
	/*
	 * After this long an urgent order's pages are no longer counted on, and others are moved
	 * instead. Shorter moves more pages needlessly.
	 */
	URGENT_TIMEOUT_MS = 700,
};

static const struct move_method *method_of(const struct order *order)
{
	return order->space ? &move_by_address : &move_by_cgroup;
}

static struct move_log *log_of(const struct order *order)
{
	return order->space ? &order->space->moves : &order->service->cgroups.moves;
}

static bool evicts(const struct order *order)
{
	return order->proposals.demote.count || order->page_out.count || order->reclaim.pages;
}

static void work(struct job *job)
{
	struct move_job *move = container_of(job, struct move_job, job);
	const struct move_method *method = method_of(&move->order);
	int boost = move->order.urgent ? URGENT_BOOST : method->boost;
	int nice_before = getpriority(PRIO_PROCESS, 0);

	/* On Linux this concerns the calling thread alone. */
	setpriority(PRIO_PROCESS, 0, nice_before - boost);

	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);

	method->work(move);
	move->cpu_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns;
	setpriority(PRIO_PROCESS, 0, nice_before);
}

static void count_finished(struct mover *mover, const struct move_job *move)
{
	struct plan_progress *progress = &mover->progress;

	progress->late_pages += move->late_pages;
	progress->crowded_out_pages += move->crowded_out_pages;
	progress->made_room |= move->made_room;
	/* Services move side by side, so a promotion may have come before the room made for it. */
	if (!--progress->orders_out)
		mover->plan_finished(
			mover, progress->late_pages +
				       (progress->made_room ? progress->crowded_out_pages : 0));
}

static void finish(struct job *job)
{
	autofree struct move_job *move = container_of(job, struct move_job, job);

	log_of(&move->order)->was_late = monotonic_ms() - move->started_ms >= PLAN_TIMEOUT_MS;
	move->order.service->evictions_out -= move->evicts;
	move->order.service->cost.moving_ns.round += move->cpu_ns;
	method_of(&move->order)->finish(move);
	order_free(&move->order);
	vec_drop(&move->mover->out, move);
	if (!move->mover->out.count)
		vec_free(&move->mover->out);
	for (int place = 0; place < PLACES; place++)
		move->mover->filled[place] |= move->fills[place];
	if (move->plan && move->plan == move->mover->plan)
		count_finished(move->mover, move);
}

static void submit(struct mover *mover, const struct order *order, uint64_t plan)
{
	const struct move_method *method = method_of(order);
	struct move_job *move = xcalloc(1, method->job_size);

	*move = (struct move_job){
		.job = { .work = work,
			 .done = finish,
			 .subject = order->space ?: (const void *)&order->service->cgroups },
		.mover = mover,
		.plan = plan,
		.evicts = evicts(order),
		.migrations = order_migrations(order),
		.fills = { [PLACE_FAST] = order->proposals.promote.count || order->prefetch.count ||
					  order->shared_prefetch,
			   [PLACE_SLOW] = order->proposals.demote.count },
		.order = *order,
		.roots = mover->host->roots,
		.started_ms = monotonic_ms(),
	};
	vec_push(&mover->out, move);
	order->service->evictions_out += move->evicts;
	method->prepare(move, mover->host);
	if (order->urgent)
		work_queue_submit_urgent(order->service->queue, &move->job);
	else
		work_queue_submit(order->service->queue, &move->job);
}

void mover_start(struct mover *mover, order_list orders)
{
	mover->plan++;
	mover->progress = (struct plan_progress){ .started_ms = monotonic_ms() };
	vec_each(order, &orders) {
		/*
		 * Do not wait for a space that was late last time, or it would set everybody's
		 * pace.
		 */
		bool awaited = !log_of(order)->was_late;

		mover->progress.orders_out += awaited;
		submit(mover, order, awaited ? mover->plan : 0);
	}
	vec_free(&orders);
}

bool mover_is_busy(const struct mover *mover)
{
	return mover->progress.orders_out &&
	       monotonic_ms() - mover->progress.started_ms < PLAN_TIMEOUT_MS;
}

void mover_start_urgent(struct mover *mover, order_list orders)
{
	vec_each(order, &orders)
		submit(mover, order, 0);
	vec_free(&orders);
}

void mover_set_yielding(struct mover *mover, bool yielding)
{
	__atomic_store_n(&mover->yielding, yielding, __ATOMIC_RELAXED);
}

struct moves_under_way mover_poll(struct mover *mover)
{
	struct moves_under_way moves = { 0 };

	memcpy(moves.filled, mover->filled, sizeof(moves.filled));
	memset(mover->filled, 0, sizeof(mover->filled));
	vec_each(entry, &mover->out) {
		const struct move_job *move = *entry;
		int64_t age_ms = monotonic_ms() - move->started_ms;

		for (int place = 0; place < PLACES && age_ms < PLAN_TIMEOUT_MS; place++) {
			moves.filled[place] |= move->fills[place];
			moves.any |= move->fills[place];
		}
		if (move->order.urgent && age_ms < URGENT_TIMEOUT_MS)
			moves.urgent_pages[move->fills[PLACE_SLOW] ? PLACE_FAST : PLACE_SLOW] +=
				move->migrations;
	}
	return moves;
}
