#include "server/sources/sources.h"

#include "common/clock.h"
#include "server/base/log.h"
#include "server/sources/service_sampling.h"
#include "server/workload/journal.h"

enum {
	/*
	 * A sampler that gives nothing while its process runs this long in user mode is not
	 * working. Shorter falls back sooner; longer spares a program that seldom misses the cache.
	 */
	SILENCE_S = 5,
	/*
	 * A watcher that was refused is tried again after this long, and the wait doubles each
	 * time.
	 */
	FIRST_RETRY_S = 30,
	LONGEST_RETRY_S = 3600,
};

/* A process has one for each role. */
struct attachment {
	struct source_status *status; /* NULL if no source serves the process */
	void *state;
	uint32_t refused;    /* a bit for each source in the list that has failed this process */
	struct error reason; /* why the last one did */
	int64_t retry_ms;
	unsigned retry_s;
	uint64_t events_seen;
	int64_t quiet_ns, quiet_since_user_ns;
};

static struct attachment *attachments_of(const struct sources *sources,
					 const struct process *process)
{
	return observer_state(&sources->observer, &process->space.slots);
}

static const char **name_in(struct process *process, enum source_role role)
{
	return role == SOURCE_SAMPLER ? &process->space.sampler : &process->space.watcher;
}

static void detach(struct process *process, struct attachment *attachment)
{
	if (!attachment->status)
		return;
	*name_in(process, attachment->status->source->role) = NULL;
	attachment->status->source->detach(attachment->state);
	attachment->status->processes--;
	attachment->status = NULL;
}

static uint32_t source_bit(const struct sources *sources, const struct source_status *status)
{
	return 1U << (status - sources->list.items);
}

static void refuse(const struct sources *sources, struct attachment *attachment,
		   const struct source_status *status, const struct error *reason)
{
	attachment->refused |= source_bit(sources, status);
	attachment->retry_s = CLAMP(2 * attachment->retry_s, FIRST_RETRY_S, LONGEST_RETRY_S);
	attachment->retry_ms = monotonic_ms() + attachment->retry_s * 1000;
	fail(&attachment->reason, "source %s is not in use: %s", source_name(status), reason->text);
}

/* Attach the most preferred source that works, unless the process already has it. */
static void attach_best(struct sources *sources, struct process *process, enum source_role role)
{
	struct attachment *attachment = &attachments_of(sources, process)[role];
	struct error reason;

	vec_each(status, &sources->list) {
		if (status == attachment->status)
			return;
		if (status->source->role != role || status->state != SOURCE_STARTED ||
		    attachment->refused & source_bit(sources, status))
			continue;

		void *state = status->source->attach(process, &reason);

		if (!state) {
			refuse(sources, attachment, status, &reason);
			continue;
		}
		detach(process, attachment);
		attachment->status = status;
		attachment->state = state;
		attachment->quiet_ns = attachment->quiet_since_user_ns = 0;
		*name_in(process, role) = source_name(status);
		status->processes++;
		return;
	}
}

static bool needs_watcher(const struct process *process)
{
	const struct service *service = process->space.service;

	if ((!process->space.sampler && process_needs_samples(process)) ||
	    service_may_demote(service))
		return true;
	/* Reclaim by cgroup goes by the kernel's LRU lists, and needs no watcher. */
	return service_may_swap(service) && !service_awaits_cgroups(service) &&
	       !process_swaps_by_cgroup(process);
}

static void attach_if(struct sources *sources, struct process *process, enum source_role role,
		      bool needed)
{
	if (needed)
		attach_best(sources, process, role);
	else
		detach(process, &attachments_of(sources, process)[role]);
}

static void attach(struct sources *sources, struct process *process)
{
	attach_if(sources, process, SOURCE_SAMPLER, process_needs_samples(process));
	attach_if(sources, process, SOURCE_WATCHER, needs_watcher(process));
}

static void on_settled(struct observer *observer, struct process *process)
{
	void **state = &observer_state(observer, &process->space.slots);

	if (!*state)
		*state = xcalloc(SOURCE_ROLES, sizeof(struct attachment));
	attach(container_of(observer, struct sources, observer), process);
}

static void on_released(struct observer *observer, struct process *process)
{
	autofree struct attachment *attachments =
		take_pointer(observer_state(observer, &process->space.slots));

	for (int role = 0; role < SOURCE_ROLES; role++)
		detach(process, &attachments[role]);
}

static int by_preference(const void *left, const void *right)
{
	const struct source *a = ((const struct source_status *)left)->source;
	const struct source *b = ((const struct source_status *)right)->source;

	return COMPARE(a->role, b->role) ?: COMPARE(b->preference, a->preference);
}

void sources_init(struct sources *sources, struct workloads *workloads, const char *state_dir)
{
	*sources = (struct sources){
		.observer = { .process_settled = on_settled,
			      .process_released = on_released,
			      .service_ended = service_sampling_stop },
		.workloads = workloads,
		.context = { workloads->loop, workloads->host, workloads->config, state_dir },
	};
	registry_each(source, tierd_sources)
		vec_push(&sources->list, (struct source_status){ .source = *source });
	vec_sort(&sources->list, by_preference);
	workloads_observe(workloads, &sources->observer);
}

static void stop_source(struct sources *sources, struct source_status *status)
{
	if (status->state != SOURCE_STARTED)
		return;
	vec_each(process, &sources->workloads->processes) {
		struct attachment *attachment =
			&attachments_of(sources, *process)[status->source->role];

		if (attachment->status == status)
			detach(*process, attachment);
	}
	if (status->source->attach_service)
		vec_each(service, &sources->workloads->services)
			service_sampling_stop(&sources->observer, *service);
	status->state = SOURCE_OFF;
	if (status->source->stop)
		status->source->stop();
}

/* Watchers use machine-wide facilities, so they start only if their findings can be used. */
static const char *why_not_needed(const struct sources *sources, const struct source *source)
{
	const struct host *host = sources->context.host;
	bool sampler = false;

	if (source->role != SOURCE_WATCHER)
		return NULL;
	vec_each(other, &sources->list)
		sampler = sampler ||
			  (other->state == SOURCE_STARTED && other->source->role == SOURCE_SAMPLER);
	if (sampler && !host_has_slow_tier(host) && !host_has_swap(host))
		return "not needed: there is no tier to move idle pages to";
	return NULL;
}

static void review_source(struct sources *sources, struct source_status *status)
{
	bool enabled = config_switch(sources->context.config, &status->source->enabled, true);
	const char *idle = enabled ? why_not_needed(sources, status->source)
				   : "switched off in the configuration";

	if (idle) {
		stop_source(sources, status);
		status->state = enabled ? SOURCE_NOT_NEEDED : SOURCE_OFF;
		fail(&status->detail, "%s", idle);
	} else if (status->state != SOURCE_STARTED) {
		bool started = status->source->start(&sources->context, &status->detail);

		status->state = started ? SOURCE_STARTED : SOURCE_UNAVAILABLE;
		log_info("source %s%s: %s", source_name(status), started ? "" : " is unavailable",
			 status->detail.text);
	}
}

void sources_restart(struct sources *sources)
{
	vec_each(status, &sources->list)
		review_source(sources, status);
	vec_each(process, &sources->workloads->processes) {
		for (int role = 0; role < SOURCE_ROLES; role++)
			attachments_of(sources, *process)[role].refused = 0;
		attach(sources, *process);
	}
}

bool sources_stop(struct sources *sources)
{
	bool all_returned = true;

	vec_each(status, &sources->list) {
		stop_source(sources, status);
		if (status->source->await_stop && !status->source->await_stop())
			all_returned = false;
	}
	vec_free(&sources->list);
	return all_returned;
}

/*
 * False if a sampler has been silent for SILENCE_S of user time. That time takes a read of procfs,
 * so it is looked at only after a whole second of CPU time without a sample.
 */
static bool is_delivering(struct attachment *sampler, const struct process *process,
			  struct error *reason)
{
	if (process->sample_events != sampler->events_seen || process->unsampled_threads ||
	    process_is_stuck(process))
		sampler->quiet_ns = sampler->quiet_since_user_ns = 0;
	else
		sampler->quiet_ns += process->busy_ns;
	sampler->events_seen = process->sample_events;
	if (sampler->quiet_ns < NS_PER_SECOND || !process->busy_ns)
		return true;
	if (!sampler->quiet_since_user_ns)
		sampler->quiet_since_user_ns = process_user_ns(process);
	if (process_user_ns(process) - sampler->quiet_since_user_ns >= SILENCE_S * NS_PER_SECOND)
		return fail(reason, "it stayed silent while the process ran for %d s", SILENCE_S);
	return true;
}

void sources_poll(struct sources *sources, struct process *process)
{
	struct attachment *watcher = &attachments_of(sources, process)[SOURCE_WATCHER];

	if (!watcher->status && monotonic_ms() >= watcher->retry_ms)
		watcher->refused = 0;
	attach(sources, process);
	for (int role = 0; role < SOURCE_ROLES; role++) {
		struct attachment *attachment = &attachments_of(sources, process)[role];
		struct error reason;

		if (!attachment->status)
			continue;

		bool works = attachment->status->source->poll(attachment->state, &reason);

		if (works && role == SOURCE_SAMPLER)
			works = is_delivering(attachment, process, &reason);
		if (works)
			continue;
		refuse(sources, attachment, attachment->status, &reason);
		journal_warning(sources->workloads, process, "%s", attachment->reason.text);
		detach(process, attachment);
		attach(sources, process);
	}
}

void sources_end_round(struct sources *sources)
{
	vec_each(status, &sources->list)
		if (status->state == SOURCE_STARTED && status->source->end_round)
			status->source->end_round(&sources->context);
}

const char *sources_refusal(const struct sources *sources, const struct process *process,
			    enum source_role role)
{
	const struct attachment *attachment = &attachments_of(sources, process)[role];

	return attachment->refused ? attachment->reason.text : NULL;
}
