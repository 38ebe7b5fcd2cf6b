/* admin_group.c - looking up the administrators' group, which may mean asking another process. */
#include <grp.h>

#include "common/clock.h"
#include "common/text.h"
#include "server/api/module.h"

enum {
	/* Sooner notices a group that was just made, and asks a directory service more often. */
	LOOKUP_EVERY_MS = 5000,
	/* It also rests this many times as long as a lookup took, if that is longer. */
	BACKOFF_FACTOR = 1000,
	INITIAL_BUFFER_BYTES = 4096,
	MAX_BUFFER_BYTES = 16 << 20, /* it holds the names of the members */
};

static struct {
	struct job job;
	struct api *api;
	struct work_queue *queue;
	char name[NAME_SIZE];
	gid_t gid;
	bool running;
	int64_t due_ms, cost_ns;
} lookup;

static void look_up(struct job *job unused_parameter)
{
	struct group entry, *found = NULL;
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);
	int error = ERANGE;

	if (!strcmp(lookup.name, NO_ADMIN_GROUP))
		error = 0;
	for (size_t size = INITIAL_BUFFER_BYTES; error == ERANGE && size <= MAX_BUFFER_BYTES;
	     size *= 4) {
		autofree char *buffer = xcalloc(size, 1);

		error = getgrnam_r(lookup.name, &entry, buffer, size, &found);
	}
	lookup.gid = found ? entry.gr_gid : NO_GROUP;
	lookup.cost_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns;
}

static void adopt(struct job *job unused_parameter)
{
	lookup.running = false;
	if (!lookup.api->workloads->stopping &&
	    !strcmp(lookup.name, lookup.api->config->admin_group))
		rpc_set_admin_group(lookup.api->listener, lookup.gid);
}

static void after_round(struct api *api, double seconds unused_parameter)
{
	if (lookup.running || monotonic_ms() < lookup.due_ms)
		return;
	lookup.running = true;
	lookup.due_ms =
		monotonic_ms() + MAX(LOOKUP_EVERY_MS, BACKOFF_FACTOR * lookup.cost_ns / NS_PER_MS);
	lookup.job = (struct job){ .work = look_up, .done = adopt };
	text_copy(lookup.name, api->config->admin_group);
	work_queue_submit(lookup.queue, &lookup.job);
}

static void reload(struct api *api)
{
	if (strcmp(lookup.name, api->config->admin_group))
		rpc_set_admin_group(api->listener, NO_GROUP);
	lookup.due_ms = 0;
	after_round(api, 0);
}

static bool start(struct api *api, struct error *error unused_parameter)
{
	lookup.api = api;
	lookup.queue = work_queue_open(&api->workloads->pool);
	text_copy(lookup.name, api->config->admin_group);
	look_up(NULL);
	adopt(NULL);
	return true;
}

static void stop(struct api *api unused_parameter)
{
	work_queue_close(take_pointer(lookup.queue));
}

static const struct module admin_group_module = {
	.start = start,
	.reload = reload,
	.stop = stop,
	.after_round = after_round,
};
REGISTER_MODULE(admin_group_module);
