/*
 * account.h - limits on what one client may make the server hold and do.
 *
 * Connections are cheap, so all those of one user share an account. Each of an administrator's
 * connections has its own, and all TCP clients share one.
 */
#pragma once

#include <grpc/grpc.h>

#include "server/rpc/gate.h"

enum {
	MAX_OPEN_CALLS = 2048
};

struct account {
	grpc_resource_quota *quota; /* bounds what gRPC buffers before we see it */
	size_t min_quota;
	struct gate_group *gates; /* NULL for administrators and TCP */
	unsigned connections, calls;
	size_t held_bytes; /* of requests that wait and of replies that have not been read */
	unsigned turns;	   /* calls being worked on */
	struct task_queue waiting;
};

struct account *account_new(size_t min_quota);
void account_join(struct account *account);
/* Frees the account with its last connection. */
void account_leave(struct account *account);

/* Small messages always fit, so the answer to a change is never withheld. */
bool account_can_hold(const struct account *account, size_t bytes);

/* Runs the task now, or when one of the account's earlier calls ends its turn. */
void account_take_turn(struct account *account, struct task *task);
void account_end_turn(struct account *account);
