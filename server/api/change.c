#include "server/api/change.h"

struct pending {
	struct store_change change;
	struct daemon *daemon;
	struct rpc_call *call;
	change_applier *apply;
};

static void finish(struct store_change *change)
{
	autofree struct pending *pending = container_of(change, struct pending, change);

	if (change->succeeded)
		pending->apply(pending->daemon, pending->call, change);
	else
		rpc_fail(pending->call, GRPC_STATUS_UNAVAILABLE, "%s; nothing was changed",
			 change->error.text);
}

void change_submit(struct daemon *daemon, struct rpc_call *call, const struct store_change *change,
		   change_applier *apply)
{
	if (!require_store(daemon, call))
		return;

	struct pending *pending = xnew(struct pending);

	*pending = (struct pending){ *change, daemon, call, apply };
	pending->change.finished = finish;
	store_submit(&daemon->store, &pending->change);
}
