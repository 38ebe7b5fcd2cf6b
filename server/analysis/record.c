/*
 * record.c - streaming the samples of a process or a service to `tierctl record`.
 *
 * A process is recorded at its own addresses. A service is recorded as if it were one process, in
 * which each page that it owns appears once (renumbering.h).
 */
#include "server/analysis/renumbering.h"
#include "server/analysis/subject.h"
#include "server/api/module.h"
#include "tierd/v1/analysis.pb-c.h"

enum {
	MAX_RECORDERS = 32,
	MAX_RECORDERS_PER_USER = 4,
	/* These keep one message under the 4 MiB that gRPC's clients take. */
	MAX_SAMPLES = 150000,
	MAX_RANGES = 50000,
};

/* The resident ranges are sent again after this much growth. Less is exacter, and longer. */
#define NOTABLE_GROWTH 1.01

struct recorder {
	struct rpc_stream stream;
	struct rpc_call *call;
	struct subject subject;
	struct renumbering renumbering; /* of a service */
	uint64_t listed_pages;
	/* Not yet sent. */
	VEC(uint64_t) addresses;
	VEC(float) stall_ns;
	double seconds, busy_ns;
	uint64_t lost;
};

/* The start and the end of each range. */
typedef VEC(uint64_t) bound_list;

static VEC(struct recorder *) recorders;

static void finish(struct recorder *recorder)
{
	rpc_end(recorder->call);
	vec_drop(&recorders, recorder);
	vec_free(&recorder->renumbering.regions);
	vec_free(&recorder->addresses);
	vec_free(&recorder->stall_ns);
	free(recorder);
}

static void on_broken(struct rpc_stream *stream)
{
	finish(container_of(stream, struct recorder, stream));
}

static bool is_recording(const struct recorder *recorder, const struct process *process)
{
	if (recorder->subject.process)
		return recorder->subject.process == process;
	return recorder->subject.service == process->space.service;
}

/* Where a page of a service's process is recorded; 0 if another service owns it. */
static uint64_t page_in_service(struct recorder *recorder, struct process *process, uint64_t page)
{
	uint64_t key;
	const struct space *owner = sharing_owner_of_page(process, page, &key);

	if (owner && owner->service == recorder->subject.service)
		return renumber(&recorder->renumbering, owner, key);
	if (owner || is_elsewhere(heatmap_state(process->space.map, page)))
		return 0;
	return renumber(&recorder->renumbering, &process->space, page);
}

/* Times are recorded as they would be with every page in the fast tier. */
static void keep_sample(struct recorder *recorder, struct process *process, struct sample sample)
{
	const struct costs *costs = &process->workloads->host->topology.costs;
	uint64_t page = sample.address >> PAGE_SHIFT;
	float stall_ns = sample.stall_ns;

	if ((heatmap_state(process->space.map, page) & PLACE_MASK) == PLACE_SLOW)
		stall_ns *= costs->fast_ns / costs->slow_ns;
	recorder->busy_ns -= sample.stall_ns - stall_ns;
	if (!recorder->subject.process) {
		page = page_in_service(recorder, process, page);
		if (!page)
			return;
	}
	vec_push(&recorder->addresses, page << PAGE_SHIFT | sample.address % PAGE_BYTES);
	vec_push(&recorder->stall_ns, stall_ns);
}

static void on_samples(struct observer *observer unused_parameter, struct process *process,
		       const struct sample *samples, size_t count)
{
	vec_each(item, &recorders) {
		struct recorder *recorder = *item;
		size_t kept = MIN(count, MAX_SAMPLES - recorder->addresses.count);

		if (!is_recording(recorder, process))
			continue;
		for (size_t i = 0; i < kept; i++)
			keep_sample(recorder, process, samples[i]);
		recorder->lost += count - kept;
	}
}

static void add_range(bound_list *bounds, uint64_t page, uint64_t pages)
{
	uint64_t start = page << PAGE_SHIFT, end = (page + pages) << PAGE_SHIFT;

	if (bounds->count && *vec_last(bounds) == start) {
		*vec_last(bounds) = end;
	} else if (bounds->count < 2 * MAX_RANGES) {
		vec_push(bounds, start);
		vec_push(bounds, end);
	}
}

static void add_run(struct recorder *recorder, const struct space *space, const struct run *run,
		    bound_list *bounds)
{
	if ((run->state & PLACE_MASK) == PLACE_SWAP)
		return;
	if (recorder->subject.process) {
		add_range(bounds, run->page, run->pages);
		return;
	}

	uint64_t page =
		is_owned(run->state) ? renumber(&recorder->renumbering, space, run->page) : 0;

	if (page)
		add_range(bounds, page, run->pages);
}

static void list_space(struct recorder *recorder, const struct space *space, bound_list *bounds)
{
	struct run runs[CHUNK_PAGES];

	heatmap_each_chunk(space->map, chunk, first) {
		unsigned count = heatmap_runs(space->map, chunk, first, runs);

		for (unsigned i = 0; i < count; i++)
			add_run(recorder, space, &runs[i], bounds);
		if (bounds->count == 2 * MAX_RANGES)
			return;
	}
}

/* NULL after the last. */
static const struct space *space_of(const struct subject *subject, size_t index)
{
	if (!subject->process)
		return service_space(subject->service, index);
	return index ? NULL : &subject->process->space;
}

static void list_resident_if_grown(struct recorder *recorder, bound_list *bounds)
{
	const struct space *space;
	uint64_t resident = 0;

	for (size_t i = 0; (space = space_of(&recorder->subject, i)); i++)
		resident += space->map->pages[PLACE_FAST] + space->map->pages[PLACE_SLOW];
	if (resident <= NOTABLE_GROWTH * recorder->listed_pages)
		return;
	for (size_t i = 0; (space = space_of(&recorder->subject, i)); i++)
		list_space(recorder, space, bounds);
	recorder->listed_pages = resident;
}

/* Keeps its processes sampled, and returns the name of a source that does it, or NULL. */
static const char *keep_sampled(const struct subject *subject)
{
	const char *sampler = NULL;

	subject_each_process(process, subject) if (process_inspect(process)->space.sampler)
		sampler = process->space.sampler;
	return sampler;
}

static void send_round(struct recorder *recorder, const char *sampler)
{
	Tierd__V1__RecordedRound round = TIERD__V1__RECORDED_ROUND__INIT;
	autovec bound_list bounds = { 0 };

	list_resident_if_grown(recorder, &bounds);
	round.seconds = recorder->seconds;
	round.busy_seconds = MAX(recorder->busy_ns, 0) / 1e9;
	if (sampler)
		round.source = (char *)sampler;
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

/* Renumbered addresses keep their low bits, so they are no less secret. */
static bool may_see_addresses(const struct caller *caller, const struct subject *subject)
{
	if (caller->admin && !caller->uid)
		return true;
	subject_each_process(process,
			     subject) if (!caller_may_see_addresses(caller, process)) return false;
	return true;
}

static void after_round(struct api *api unused_parameter, double seconds)
{
	for (size_t i = recorders.count; i--;) {
		struct recorder *recorder = recorders.items[i];
		const char *sampler = keep_sampled(&recorder->subject);

		recorder->seconds += seconds;
		subject_each_process(process, &recorder->subject) recorder->busy_ns +=
			recorder->subject.process ? process->busy_ns : process->sampled_busy_ns;
		/* It may since have become a program that the caller could not trace. */
		rpc_review_caller(recorder->call);
		if (!may_see_addresses(rpc_caller(recorder->call), &recorder->subject))
			finish(recorder);
		else if (rpc_can_send(recorder->call))
			send_round(recorder, sampler);
	}
}

static void on_release(struct observer *observer unused_parameter, struct process *process)
{
	for (size_t i = recorders.count; i--;) {
		struct recorder *recorder = recorders.items[i];

		if (recorder->subject.process == process)
			finish(recorder);
		else
			renumbering_forget(&recorder->renumbering, &process->space);
	}
}

/* A process that is recorded alone can move to another service, and its recording goes on. */
static void on_service_end(struct observer *observer unused_parameter, struct service *service)
{
	for (size_t i = recorders.count; i--;) {
		const struct subject *subject = &recorders.items[i]->subject;

		if (!subject->process && subject->service == service)
			finish(recorders.items[i]);
	}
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

static bool require_recordable(struct api *api, struct rpc_call *call,
			       const struct subject *subject)
{
	/* The processes of an assignment that was made a moment ago are yet to be found. */
	bool is_empty = !subject_process(subject, 0);

	if (!may_see_addresses(rpc_caller(call), subject))
		return rpc_fail(call, GRPC_STATUS_PERMISSION_DENIED,
				"the addresses of %s are shown only to those who could ptrace all "
				"its processes",
				subject_name(subject).text);
	if (api->workloads->stopping || (!is_empty && !keep_sampled(subject)))
		return rpc_fail(call, GRPC_STATUS_FAILED_PRECONDITION,
				"no source is sampling %s; see `tierctl doctor`",
				subject_name(subject).text);
	if (!has_room_for(rpc_caller(call)))
		return rpc_fail(call, GRPC_STATUS_RESOURCE_EXHAUSTED,
				"too many recordings are running");
	return true;
}

static void record(struct api *api, struct rpc_call *call, const void *message)
{
	const Tierd__V1__RecordRequest *request = message;
	struct subject subject;

	if (!require_subject(api, call, request->selector, &subject) ||
	    !require_recordable(api, call, &subject))
		return;

	struct recorder *recorder = xnew(struct recorder);

	*recorder =
		(struct recorder){ .stream.broken = on_broken, .call = call, .subject = subject };
	vec_push(&recorders, recorder);
	rpc_stream_begin(call, &recorder->stream);
}
RPC_METHOD("Analysis/Record", tierd__v1__record_request, record);

static bool start(struct api *api, struct error *error unused_parameter)
{
	static struct observer observer = { .samples_taken = on_samples,
					    .process_released = on_release,
					    .service_ended = on_service_end };

	workloads_observe(api->workloads, &observer);
	return true;
}

static const struct module recording_module = {
	.start = start,
	.stop = stop,
	.after_round = after_round,
};
REGISTER_MODULE(recording_module);
