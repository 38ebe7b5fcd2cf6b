#include "server/rpc/account.h"

#include <stdlib.h>

#include "common/alloc.h"

enum {
	QUOTA_PER_CONNECTION = 256 << 10,
	MAX_HELD_BYTES = 32 << 20,
	SMALL_MESSAGE = 4 << 10,
	/*
	 * A client's calls that are worked on at once. Others wait behind at most this many of a
	 * flood, on the loop and at the database. More lets one client go faster, at their expense.
	 */
	MAX_TURNS = 4
};

struct account *account_new(size_t min_quota)
{
	struct account *account = xnew(struct account);

	account->quota = grpc_resource_quota_create(NULL);
	account->min_quota = min_quota;
	return account;
}

static void resize_quota(const struct account *account)
{
	grpc_resource_quota_resize(account->quota,
				   account->min_quota +
					   (size_t)account->connections * QUOTA_PER_CONNECTION);
}

void account_join(struct account *account)
{
	account->connections++;
	resize_quota(account);
}

void account_leave(struct account *account)
{
	if (--account->connections) {
		resize_quota(account);
		return;
	}
	grpc_resource_quota_unref(account->quota);
	gate_group_free(account->gates);
	free(account);
}

bool account_can_hold(const struct account *account, size_t bytes)
{
	return bytes <= SMALL_MESSAGE || account->held_bytes + bytes <= MAX_HELD_BYTES;
}

void account_take_turn(struct account *account, struct task *task)
{
	if (account->turns == MAX_TURNS) {
		task_queue_push(&account->waiting, task);
		return;
	}
	account->turns++;
	task->run(task);
}

void account_end_turn(struct account *account)
{
	struct task *next = task_queue_pop(&account->waiting);

	if (next)
		next->run(next);
	else
		account->turns--;
}
