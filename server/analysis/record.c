/* record.c - streaming a process's samples to `tierctl record`. */
#include "server/api/access.h"
#include "server/api/module.h"
#include "tierd/v1/analysis.pb-c.h"

enum {
	MAX_RECORDERS = 32,
	MAX_RECORDERS_PER_USER = 4,
	MAX_SAMPLES = 150000, /* in one message */
	MAX_RANGES = 50000,
};

#define NOTABLE_GROWTH 1.01

struct recorder {
	struct rpc_stream stream;
	struct rpc_call *call;
	struct process *process;
	/* Not yet sent. */
	VEC(uint64_t) addresses;
	VEC(float) stall_ns;
	double seconds, busy_ns;
	uint64_t lost;
	uint64_t listed_pages;
};

typedef VEC(uint64_t) bound_list;

static VEC(struct recorder *) recorders;

static void discard(struct recorder *recorder)
{
	size_t position = 0;

	while (recorders.items[position] != recorder)
		position++;
	vec_remove(&recorders, position);
	vec_free(&recorder->addresses);
	vec_free(&recorder->stall_ns);
	free(recorder);
}

static void finish(struct recorder *recorder)
{
	rpc_end(recorder->call);
	discard(recorder);
}

static void on_broken(struct rpc_stream *stream)
{
	finish(container_of(stream, struct recorder, stream));
}

static void keep_samples(struct recorder *recorder, const struct sample *samples, size_t count)
{
	const struct costs *costs = &recorder->process->workloads->host->topology.costs;
	size_t kept = MIN(count, MAX_SAMPLES - recorder->addresses.count);

	for (const struct sample *sample = samples; sample < samples + kept; sample++) {
		uint8_t state =
			heatmap_state(recorder->process->space.map, sample->address >> PAGE_SHIFT);
		float stall_ns = sample->stall_ns;

		if ((state & PLACE_MASK) == PLACE_SLOW)
			stall_ns *= costs->fast_ns / costs->slow_ns;
		recorder->busy_ns -= sample->stall_ns - stall_ns;
		vec_push(&recorder->addresses, sample->address);
		vec_push(&recorder->stall_ns, stall_ns);
	}
	recorder->lost += count - kept;
}

static void on_samples(struct observer *observer unused_parameter, struct process *process,
		       const struct sample *samples, size_t count)
{
	vec_each(recorder, &recorders)
		if ((*recorder)->process == process)
			keep_samples(*recorder, samples, count);
}

static void list_resident(const struct heatmap *map, bound_list *bounds)
{
	struct run runs[CHUNK_PAGES];

	heatmap_each_chunk(map, chunk, first) {
		unsigned count = heatmap_runs(map, chunk, first, runs);

		for (const struct run *run = runs; run < runs + count; run++) {
			uint64_t start = run->page << PAGE_SHIFT;

			if ((run->state & PLACE_MASK) == PLACE_SWAP)
				continue;
			if (!bounds->count || *vec_last(bounds) != start) {
				if (bounds->count == 2 * MAX_RANGES)
					return;
				vec_push(bounds, start);
				vec_push(bounds, start);
			}
			*vec_last(bounds) += (uint64_t)run->pages * PAGE_BYTES;
		}
	}
}

static void send_round(struct recorder *recorder)
{
	const struct process *process = recorder->process;
	uint64_t resident =
		process->space.map->pages[PLACE_FAST] + process->space.map->pages[PLACE_SLOW];
	Tierd__V1__RecordedRound round = TIERD__V1__RECORDED_ROUND__INIT;
	autovec bound_list bounds = { 0 };

	if (resident > NOTABLE_GROWTH * recorder->listed_pages) {
		list_resident(process->space.map, &bounds);
		recorder->listed_pages = resident;
	}
	round.seconds = recorder->seconds;
	round.busy_seconds = MAX(recorder->busy_ns, 0) / 1e9;
	if (process->space.sampler)
		round.source = (char *)process->space.sampler;
	round.n_addresses = round.n_stall_ns = recorder->addresses.count;
	round.addresses = recorder->addresses.items;
	round.stall_ns = recorder->stall_ns.items;
	round.n_resident = bounds.count;
	round.resident = bounds.items;
	round.lost_samples = recorder->lost;
	rpc_send(recorder->call, &round.base);
	recorder->addresses.count = recorder->stall_ns.count = recorder->lost = 0;
	recorder->seconds = recorder->busy_ns = 0;
}

static void after_round(struct api *api unused_parameter, double seconds)
{
	for (size_t i = recorders.count; i--;) {
		struct recorder *recorder = recorders.items[i];

		process_inspect(recorder->process);
		recorder->seconds += seconds;
		recorder->busy_ns += recorder->process->busy_ns;
		/* It may since have become a program that the caller could not trace. */
		rpc_review_caller(recorder->call);
		if (!caller_may_see_addresses(rpc_caller(recorder->call), recorder->process))
			finish(recorder);
		else if (rpc_can_send(recorder->call))
			send_round(recorder);
	}
}

static void on_release(struct observer *observer unused_parameter, struct process *process)
{
	for (size_t i = recorders.count; i--;)
		if (recorders.items[i]->process == process)
			finish(recorders.items[i]);
}

static void stop(struct api *api unused_parameter)
{
	while (recorders.count)
		finish(recorders.items[0]);
	vec_free(&recorders);
}

static bool has_room_for(const struct caller *caller)
{
	unsigned own = 0;

	vec_each(recorder, &recorders)
		own += rpc_caller((*recorder)->call)->uid == caller->uid;
	return recorders.count < MAX_RECORDERS && (!caller->uid || own < MAX_RECORDERS_PER_USER);
}

static void record(struct api *api, struct rpc_call *call, const void *message)
{
	const Tierd__V1__RecordRequest *request = message;
	struct process *process = require_inspectable(api, call, request->selector);

	if (!process)
		return;
	if (api->workloads->stopping || !process->space.sampler) {
		rpc_fail(call, GRPC_STATUS_FAILED_PRECONDITION,
			 "no source is sampling pid %d; see `tierctl doctor`", process->pid);
	} else if (!has_room_for(rpc_caller(call))) {
		rpc_fail(call, GRPC_STATUS_RESOURCE_EXHAUSTED, "too many recordings are running");
	} else {
		struct recorder *recorder = xnew(struct recorder);

		*recorder = (struct recorder){ .stream.broken = on_broken,
					       .call = call,
					       .process = process };
		vec_push(&recorders, recorder);
		rpc_stream_begin(call, &recorder->stream);
	}
}
RPC_METHOD("Analysis/Record", tierd__v1__record_request, record);

static bool start(struct api *api, struct error *error unused_parameter)
{
	static struct observer observer = { .samples_taken = on_samples,
					    .process_released = on_release };

	workloads_observe(api->workloads, &observer);
	return true;
}

static const struct module recording_module = {
	.start = start,
	.stop = stop,
	.after_round = after_round,
};
REGISTER_MODULE(recording_module);
