#include "server/mover/mover.h"

#include "common/clock.h"
#include "server/base/pool.h"
#include "server/mover/method.h"
#include "server/workload/service.h"

/*
 * How long the next plan waits for the orders of the last. Shorter plans more often on stale facts;
 * longer lets one stuck service hold up the others' moves for longer, once.
 */
enum {
	PLAN_PATIENCE_MS = 5000
};

static const struct move_method *method_of(const struct order *order)
{
	return order->space ? &move_by_address : &move_by_cgroup;
}

static void work(struct job *job)
{
	struct move_job *move = container_of(job, struct move_job, job);

	method_of(&move->order)->work(move);
}

static void count_finished(struct mover *mover, const struct move_job *move)
{
	mover->late_pages += move->late_pages;
	mover->crowded_out_pages += move->crowded_out_pages;
	mover->made_room |= move->made_room;
	/* Services move side by side, so a promotion may have come before the room made for it. */
	if (!--mover->orders_out)
		mover->plan_finished(mover,
				     mover->late_pages +
					     (mover->made_room ? mover->crowded_out_pages : 0));
}

static void finish(struct job *job)
{
	autofree struct move_job *move = container_of(job, struct move_job, job);

	method_of(&move->order)->finish(move);
	order_free(&move->order);
	if (move->plan == move->mover->plan)
		count_finished(move->mover, move);
}

static void submit(struct mover *mover, const struct order *order)
{
	const struct move_method *method = method_of(order);
	struct move_job *move = xcalloc(1, method->job_size);

	*move = (struct move_job){ .job = { .work = work, .done = finish },
				   .mover = mover,
				   .plan = mover->plan,
				   .order = *order,
				   .roots = mover->host->roots,
				   .started_ms = mover->plan_started_ms };
	method->prepare(move, mover->host);
	work_queue_submit(order->service->queue, &move->job);
}

void mover_start(struct mover *mover, order_list orders)
{
	*mover = (struct mover){ .host = mover->host,
				 .plan_finished = mover->plan_finished,
				 .plan = mover->plan + 1,
				 .plan_started_ms = monotonic_ms(),
				 .orders_out = orders.count };
	vec_each(order, &orders)
		submit(mover, order);
	vec_free(&orders);
}

bool mover_is_busy(const struct mover *mover)
{
	return mover->orders_out && monotonic_ms() - mover->plan_started_ms < PLAN_PATIENCE_MS;
}
