/* sources.c - choosing sources, and falling back when one fails. */
#include "common/clock.h"
#include "server/base/log.h"
#include "server/daemon.h"
#include "server/workload/journal.h"

/* A sampler that gives nothing while its process runs this long in user mode is not working. */
enum {
	SILENCE_S = 5
};

static int by_preference(const void *left, const void *right)
{
	const struct source *a = ((const struct source_status *)left)->source;
	const struct source *b = ((const struct source_status *)right)->source;

	return COMPARE(a->role, b->role) ?: COMPARE(b->preference, a->preference);
}

static void detach(struct attachment *attachment)
{
	if (!attachment->status)
		return;
	attachment->status->source->detach(attachment->state);
	attachment->status->processes--;
	attachment->status = NULL;
}

static void stop_source(struct daemon *daemon, struct source_status *status)
{
	if (status->state != SOURCE_STARTED)
		return;
	vec_each(process, &daemon->processes) {
		if ((*process)->sampler.status == status)
			detach(&(*process)->sampler);
		if ((*process)->watcher.status == status)
			detach(&(*process)->watcher);
	}
	status->state = SOURCE_OFF;
	if (status->source->stop)
		status->source->stop(daemon);
}

/* Watchers use machine-wide facilities, so they start only if something can come of it. */
static const char *why_not_needed(const struct daemon *daemon, const struct source *source)
{
	bool sampler = false;

	if (source->role != SOURCE_WATCHER)
		return NULL;
	vec_each(other, &daemon->sources)
		sampler = sampler ||
			  (other->state == SOURCE_STARTED && other->source->role == SOURCE_SAMPLER);
	return sampler && !daemon_has_slow_tier(daemon) && !daemon_has_swap(daemon)
		       ? "not needed: there is no tier to move idle pages to"
		       : NULL;
}

static void review_source(struct daemon *daemon, struct source_status *status)
{
	bool enabled = config_switch(&daemon->config, &status->source->enabled, true);
	const char *idle = enabled ? why_not_needed(daemon, status->source)
				   : "switched off in the configuration";

	if (idle) {
		stop_source(daemon, status);
		status->state = enabled ? SOURCE_NOT_NEEDED : SOURCE_OFF;
		fail(&status->detail, "%s", idle);
	} else if (status->state != SOURCE_STARTED) {
		status->state = status->source->start(daemon, &status->detail) ? SOURCE_STARTED
									       : SOURCE_UNAVAILABLE;
		log_info("source %s%s: %s", source_name(status),
			 status->state == SOURCE_STARTED ? "" : " is unavailable",
			 status->detail.text);
	}
}

void sources_restart(struct daemon *daemon)
{
	if (!daemon->sources.count) {
		registry_each(source, tierd_sources)
			vec_push(&daemon->sources, (struct source_status){ .source = *source });
		vec_sort(&daemon->sources, by_preference);
	}
	vec_each(status, &daemon->sources)
		review_source(daemon, status);
	vec_each(process, &daemon->processes) {
		(*process)->sampler.refused = (*process)->watcher.refused = 0;
		sources_attach(*process);
	}
}

void sources_stop(struct daemon *daemon)
{
	vec_each(status, &daemon->sources)
		stop_source(daemon, status);
	vec_free(&daemon->sources);
}

static uint32_t source_bit(const struct process *process, const struct source_status *status)
{
	return 1U << (status - process->daemon->sources.items);
}

static void refuse(struct process *process, struct attachment *attachment,
		   const struct source_status *status, const struct error *reason)
{
	attachment->refused |= source_bit(process, status);
	fail(&attachment->reason, "source %s is not in use: %s", source_name(status), reason->text);
}

static void attach_best(struct process *process, struct attachment *attachment,
			enum source_role role)
{
	struct error reason;

	vec_each(status, &process->daemon->sources) {
		if (status == attachment->status)
			return;
		if (status->source->role != role || status->state != SOURCE_STARTED ||
		    attachment->refused & source_bit(process, status))
			continue;

		void *state = status->source->attach(process, &reason);

		if (!state) {
			refuse(process, attachment, status, &reason);
			continue;
		}
		detach(attachment);
		attachment->status = status;
		attachment->state = state;
		attachment->quiet_ns = attachment->quiet_since_ticks = 0;
		status->processes++;
		return;
	}
}

void sources_attach(struct process *process)
{
	const struct daemon *daemon = process->daemon;
	bool moves_idle = (daemon_has_slow_tier(daemon) && process->class.tiers & ALLOW_SLOW) ||
			  (daemon_has_swap(daemon) && process->class.tiers & ALLOW_SWAP);

	attach_best(process, &process->sampler, SOURCE_SAMPLER);
	if (moves_idle || !process->sampler.status)
		attach_best(process, &process->watcher, SOURCE_WATCHER);
	else
		detach(&process->watcher);
}

void sources_detach(struct process *process)
{
	detach(&process->sampler);
	detach(&process->watcher);
}

static bool is_heard(struct process *process, struct error *reason)
{
	struct attachment *sampler = &process->sampler;
	struct proc_stat stat;

	if (sampler->events != sampler->events_seen)
		sampler->quiet_ns = sampler->quiet_since_ticks = 0;
	else
		sampler->quiet_ns += process->busy_ns;
	sampler->events_seen = sampler->events;
	if (sampler->quiet_ns < NS_PER_SECOND || !process->busy_ns ||
	    proc_read_stat(&stat, process->dir))
		return true;
	if (!sampler->quiet_since_ticks)
		sampler->quiet_since_ticks = stat.user_ticks;
	return stat.user_ticks - sampler->quiet_since_ticks <
		       (uint64_t)(SILENCE_S * sysconf(_SC_CLK_TCK)) ||
	       fail(reason, "it stayed silent while the process ran for %d s", SILENCE_S);
}

static void poll_attachment(struct process *process, struct attachment *attachment)
{
	struct error reason;

	if (!attachment->status ||
	    (attachment->status->source->poll(attachment->state, &reason) &&
	     (attachment != &process->sampler || is_heard(process, &reason))))
		return;
	refuse(process, attachment, attachment->status, &reason);
	journal_warning(process->daemon, process, "%s", attachment->reason.text);
	detach(attachment);
	sources_attach(process);
}

void sources_poll(struct process *process)
{
	poll_attachment(process, &process->sampler);
	poll_attachment(process, &process->watcher);
}
