/* calibration.c - the latencies that `tierctl calibrate` measured, kept across restarts. */
#include <math.h>

#include "server/api/access.h"
#include "server/api/diagnose.h"
#include "server/api/module.h"
#include "server/store/sql.h"
#include "tierd/v1/analysis.pb-c.h"

#define MIN_LATENCY_NS 1
#define MAX_LATENCY_NS 1e6

struct latencies {
	struct node_latency nodes[MAX_NODES];
	size_t count;
};

/* Reading or writing them, on the store's thread. */
struct transfer {
	struct job job;
	struct api *api;
	struct rpc_call *call;
	struct latencies latencies;
	struct error error; /* empty on success */
};

static struct latencies stored;
static unsigned applied_generation;

static void apply(struct api *api)
{
	topology_calibrate(&api->host->topology, stored.nodes, stored.count, &api->config->tiers);
	applied_generation = api->host->generation;
	vec_each(process, &api->workloads->processes)
		(*process)->space.curve_is_stale = true;
}

/* The topology forgets them whenever it is discovered anew. */
static void reapply(struct api *api)
{
	if (stored.count && applied_generation != api->host->generation)
		apply(api);
}

static void after_round(struct api *api, double seconds unused_parameter)
{
	reapply(api);
}

static void load(struct job *job)
{
	struct transfer *transfer = container_of(job, struct transfer, job);
	struct latencies *latencies = &transfer->latencies;
	autofinalize sqlite3_stmt *query = sql_prepare(
		transfer->api->store->db, "SELECT node, latency_ns FROM latencies ORDER BY node");

	for (struct row row = { query, 0 };
	     latencies->count < MAX_NODES && next_row(&row) == SQLITE_ROW; latencies->count++) {
		latencies->nodes[latencies->count].id = get_integer(&row);
		latencies->nodes[latencies->count].latency_ns = get_integer(&row);
	}
}

static bool insert(sqlite3 *db, const struct node_latency *node)
{
	autofinalize sqlite3_stmt *statement =
		sql_prepare(db, "REPLACE INTO latencies (node, latency_ns) VALUES (?, ?)");
	struct row row = { statement, 0 };

	put_integer(&row, node->id);
	put_integer(&row, node->latency_ns);
	return sqlite3_step(statement) == SQLITE_DONE;
}

static void save(struct job *job)
{
	struct transfer *transfer = container_of(job, struct transfer, job);
	sqlite3 *db = transfer->api->store->db;
	bool saved = sql_run(db, "BEGIN; DELETE FROM latencies");

	for (size_t i = 0; saved && i < transfer->latencies.count; i++)
		saved = insert(db, &transfer->latencies.nodes[i]);
	if (saved && sql_run(db, "COMMIT"))
		return;
	fail(&transfer->error, "cannot write to %s: %s", sqlite3_db_filename(db, "main"),
	     sqlite3_errmsg(db));
	sql_run(db, "ROLLBACK");
}

static void reply(const struct api *api, struct rpc_call *call)
{
	Tierd__V1__Calibration message = TIERD__V1__CALIBRATION__INIT;
	autoarena struct arena arena = { 0 };

	for (size_t i = 0; i < stored.count; i++) {
		Tierd__V1__NodeLatency *node = ARENA_APPEND(
			&arena, &message, nodes,
			ARENA_NEW(&arena, Tierd__V1__NodeLatency, tierd__v1__node_latency));

		node->node = stored.nodes[i].id;
		node->latency_ns = stored.nodes[i].latency_ns;
	}
	message.fast_latency_ns = api->host->topology.costs.fast_ns;
	message.slow_latency_ns = api->host->topology.costs.slow_ns;
	rpc_reply(call, &message.base);
}

/* On the loop, once they have been read or written. */
static void adopt(struct job *job)
{
	autofree struct transfer *transfer = container_of(job, struct transfer, job);

	if (*transfer->error.text) {
		rpc_fail(transfer->call, GRPC_STATUS_UNAVAILABLE, "%s; nothing was changed",
			 transfer->error.text);
		return;
	}
	stored = transfer->latencies;
	apply(transfer->api);
	if (transfer->call)
		reply(transfer->api, transfer->call);
}

/* Saves them for a call, and loads them without one. */
static void submit(struct api *api, struct rpc_call *call, const struct latencies *latencies)
{
	struct transfer *transfer = xnew(struct transfer);

	*transfer = (struct transfer){ .job = { .work = call ? save : load, .done = adopt },
				       .api = api,
				       .call = call,
				       .latencies = *latencies };
	worker_submit(&api->store->worker, &transfer->job);
}

static bool require_latencies(struct api *api, struct rpc_call *call,
			      const Tierd__V1__Calibration *request, struct latencies *latencies)
{
	struct node_set seen = { 0 };

	for (size_t i = 0; i < request->n_nodes; i++) {
		const Tierd__V1__NodeLatency *node = request->nodes[i];

		if (node->node >= NODE_IDS || node_set_has(&seen, node->node) ||
		    topology_find(&api->host->topology, node->node) == NO_NODE)
			return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT,
					"node %u does not exist, or is given twice", node->node);
		if (!(node->latency_ns >= MIN_LATENCY_NS && node->latency_ns <= MAX_LATENCY_NS))
			return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT,
					"the latency of node %u must be from 1 ns to 1 ms",
					node->node);
		node_set_add(&seen, node->node);
		latencies->nodes[latencies->count++] =
			(struct node_latency){ node->node, lround(node->latency_ns) };
	}
	return true;
}

static void set_calibration(struct api *api, struct rpc_call *call, const void *request)
{
	struct latencies latencies = { 0 };

	if (require_admin(api, call, "store a calibration") &&
	    require_latencies(api, call, request, &latencies) && require_store(api, call))
		submit(api, call, &latencies);
}
RPC_METHOD("Analysis/SetCalibration", tierd__v1__calibration, set_calibration);

static bool start(struct api *api, struct error *error unused_parameter)
{
	submit(api, NULL, &(struct latencies){ 0 });
	return true;
}

static const struct module calibration_module = {
	.start = start,
	.reload = reapply,
	.after_round = after_round,
};
REGISTER_MODULE(calibration_module);

static void examine(struct api *api, struct diagnosis *diagnosis)
{
	const struct costs *costs = &api->host->topology.costs;
	bool guessed = !stored.count && api->config->tiers.slow_latency_s <= 0;

	if (host_has_slow_tier(api->host) || stored.count)
		diagnosis_add(diagnosis, "latency", guessed ? VERDICT_NOTE : VERDICT_OK,
			      guessed ? "tierctl calibrate" : "", "fast %.0f ns, slow %.0f ns%s",
			      costs->fast_ns, costs->slow_ns, guessed ? ", not measured" : "");
}

static const struct examiner latency_examiner = { examine };
REGISTER_EXAMINER(latency_examiner);
