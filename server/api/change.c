#include "server/api/change.h"

struct pending {
	struct store_change change;
	struct api *api;
	struct rpc_call *call;
	const struct change_steps *steps;
	struct task link;
};

static void start_next(struct api *api)
{
	for (struct task *link; !api->change_in_hand && (link = task_queue_pop(&api->changes));) {
		struct pending *pending = container_of(link, struct pending, link);

		api->nr_changes--;
		if (!pending->steps->check(api, pending->call, &pending->change)) {
			free(pending);
			continue;
		}
		api->change_in_hand = &pending->change;
		store_submit(api->store, &pending->change);
	}
}

static void finish(struct store_change *change)
{
	autofree struct pending *pending = container_of(change, struct pending, change);

	if (change->succeeded)
		pending->steps->apply(pending->api, pending->call, change);
	else
		rpc_fail(pending->call, GRPC_STATUS_UNAVAILABLE, "%s; nothing was changed",
			 change->error.text);
	pending->api->change_in_hand = NULL;
	start_next(pending->api);
}

void change_submit(struct api *api, struct rpc_call *call, const struct store_change *change,
		   const struct change_steps *steps)
{
	if (!require_store(api, call))
		return;

	struct pending *pending = xnew(struct pending);

	*pending = (struct pending){ .change = *change, .api = api, .call = call, .steps = steps };
	pending->change.finished = finish;
	task_queue_push(&api->changes, &pending->link);
	api->nr_changes++;
	start_next(api);
}
