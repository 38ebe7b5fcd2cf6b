#include "server/api/change.h"

struct pending {
	struct store_change change;
	struct api *api;
	struct rpc_call *call;
	change_applier *apply;
};

static void finish(struct store_change *change)
{
	autofree struct pending *pending = container_of(change, struct pending, change);

	if (change->succeeded)
		pending->apply(pending->api, pending->call, change);
	else
		rpc_fail(pending->call, GRPC_STATUS_UNAVAILABLE, "%s; nothing was changed",
			 change->error.text);
}

void change_submit(struct api *api, struct rpc_call *call, const struct store_change *change,
		   change_applier *apply)
{
	if (!require_store(api, call))
		return;

	struct pending *pending = xnew(struct pending);

	*pending = (struct pending){ *change, api, call, apply };
	pending->change.finished = finish;
	store_submit(api->store, &pending->change);
}
