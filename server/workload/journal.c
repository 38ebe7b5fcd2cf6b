#include "server/workload/journal.h"

#include <stdarg.h>

#include "common/clock.h"
#include "common/text.h"
#include "common/units.h"
#include "server/base/log.h"
#include "server/workload/membership.h"
#include "server/workload/workloads.h"

/*
 * How often placement is recorded, while it changes and while it does not. More often gives finer
 * charts, and fills the history sooner.
 */
enum {
	CHANGING_MS = 5000,
	STEADY_MS = 300000
};

static void record(struct workloads *workloads, struct history_entry *entry, const char *event,
		   const char *detail)
{
	entry->time_ms = unix_time_ms();
	text_copy(entry->event, event);
	text_escape(detail, entry->detail, sizeof(entry->detail));
	history_append(workloads->history, entry);
}

/* This server has taken the process over, so it needs no entry for its release. */
static void forget_unreleased(struct workloads *workloads, pid_t pid)
{
	history_list *list = &workloads->unreleased;
	size_t position = vec_position(entry, list, entry->pid < pid);

	if (position < list->count && list->items[position].pid == pid)
		vec_remove(list, position);
}

void journal_process(struct process *process, const char *event, const char *detail)
{
	const struct totals *now = &process->space.totals, *before = &process->recorded;
	struct history_entry entry = {
		.pid = process->pid,
		.start_time = process->start_time,
		.uid = process->uid,
		.pid_namespace = process->pid_namespace,
		.fast_bytes = process_bytes(process, PLACE_FAST),
		.slow_bytes = process_bytes(process, PLACE_SLOW),
		.swap_bytes = process_bytes(process, PLACE_SWAP),
		.promoted_bytes = (now->promoted - before->promoted) * PAGE_BYTES,
		.demoted_bytes = (now->demoted - before->demoted) * PAGE_BYTES,
		.paged_out_bytes = (now->paged_out - before->paged_out) * PAGE_BYTES,
		.slowdown = process_slowdown(process).total.value,
	};

	text_copy(entry.assignment, assignment_name(process->assignment).text);
	text_copy(entry.class_name, process->space.service->class.name);
	text_copy(entry.comm, process->comm);
	process->recorded = process->space.totals;
	forget_unreleased(process->workloads, process->pid);
	/*
	 * Its first entry comes before its pages are known, so the next is due as soon as they are.
	 */
	process->recorded_ms = monotonic_ms() - (process->space.survey.complete ? 0 : STEADY_MS);
	record(process->workloads, &entry, event, detail);
}

static void journal_service(struct service *service, const char *event, const char *detail)
{
	const struct totals *now = &service->totals, *before = &service->recorded;
	const struct stored_assignment *stored = &service->assignment->stored;
	const struct process *member = service->members.count ? service->members.items[0] : NULL;
	const struct usage *usage = &service->usage;
	/* A user sees the service that they asked for, but not one that merely includes them. */
	struct history_entry entry = {
		.uid = stored->by_admin ? 0 : stored->uid,
		.pid_namespace = member && !stored->by_admin ? member->pid_namespace : 0,
		.fast_bytes = usage->pages[PLACE_FAST] * PAGE_BYTES,
		.slow_bytes = usage->pages[PLACE_SLOW] * PAGE_BYTES,
		.swap_bytes = usage->pages[PLACE_SWAP] * PAGE_BYTES,
		.promoted_bytes = (now->promoted - before->promoted) * PAGE_BYTES,
		.demoted_bytes = (now->demoted - before->demoted) * PAGE_BYTES,
		.paged_out_bytes =
			(now->paged_out - before->paged_out + now->dropped - before->dropped) *
			PAGE_BYTES,
		.slowdown = service->cost.slowdown.total.value,
	};

	text_copy(entry.assignment, assignment_name(service->assignment).text);
	text_copy(entry.class_name, service->class.name);
	service->recorded = service->totals;
	service->recorded_ms = monotonic_ms();
	record(service->workloads, &entry, event, detail);
}

void journal_service_warning(struct service *service, const char *format, ...)
{
	struct error warning;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(warning.text, sizeof(warning.text), format, arguments);
	va_end(arguments);
	log_warning("%s: %s", assignment_name(service->assignment).text, warning.text);
	journal_service(service, "warning", warning.text);
}

void journal_budget(struct service *service, bool broken)
{
	struct error detail;

	fail(&detail, "its slowdown is %s, %s its max-slowdown of %s",
	     format_percent(service->cost.slowdown.total.value).text,
	     broken ? "over" : "back within", format_percent(service->limits.max_slowdown).text);
	if (!service->limits.has_max_slowdown)
		fail(&detail, "it no longer has a max-slowdown");
	if (broken)
		log_warning("%s: %s", assignment_name(service->assignment).text, detail.text);
	journal_service(service, broken ? "over-budget" : "within-budget", detail.text);
}

static bool is_alive(struct workloads *workloads, const struct history_entry *entry)
{
	return entry->start_time && !membership_has_ended(workloads, entry->pid, entry->start_time);
}

void journal_unreleased(struct workloads *workloads)
{
	/* Shims have reconnected by then, and rules have been matched. */
	const int64_t take_over_ms = 30000;
	int64_t running_ms = clock_ns(CLOCK_BOOTTIME) / NS_PER_MS -
			     (int64_t)workloads->start_time * 1000 / sysconf(_SC_CLK_TCK);
	size_t kept = 0;

	vec_each(entry, &workloads->unreleased) {
		if (!is_alive(workloads, entry))
			record(workloads, entry, "released",
			       "it exited while tierd was not running");
		else if (running_ms > take_over_ms)
			record(workloads, entry, "released", "nothing selects it any more");
		else
			workloads->unreleased.items[kept++] = *entry;
	}
	workloads->unreleased.count = kept;
}

void journal_warning(struct workloads *workloads, struct process *process, const char *format, ...)
{
	struct error warning;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(warning.text, sizeof(warning.text), format, arguments);
	va_end(arguments);
	if (process) {
		log_warning("pid %d (%s): %s", process->pid, process->comm, warning.text);
		journal_process(process, "warning", warning.text);
	} else {
		log_warning("%s", warning.text);
		record(workloads, &(struct history_entry){ 0 }, "warning", warning.text);
	}
}

static bool is_due(const struct totals *now, const struct totals *recorded, int64_t recorded_ms)
{
	bool changed = memcmp(now, recorded, sizeof(*now));

	return !recorded_ms || monotonic_ms() - recorded_ms >= (changed ? CHANGING_MS : STEADY_MS);
}

/*
 * Whether the service needs entries of its own. For a lone process without cgroups, its entries say
 * everything, unless shared pages have moved.
 */
static bool needs_own_entries(const struct service *service)
{
	static const struct totals none;

	if (cgroups_are_measured(&service->cgroups))
		return true;
	return service->sharing && service->sharing->space.survey.complete &&
	       (service->members.count > 1 ||
		memcmp(&service->sharing->space.totals, &none, sizeof(none)));
}

void journal_round(struct workloads *workloads)
{
	journal_unreleased(workloads);
	vec_each(entry, &workloads->processes) {
		struct process *process = *entry;

		if (process->space.survey.complete &&
		    is_due(&process->space.totals, &process->recorded, process->recorded_ms))
			journal_process(process, "placement", "");
	}
	vec_each(entry, &workloads->services) {
		struct service *service = *entry;

		if (needs_own_entries(service) &&
		    is_due(&service->totals, &service->recorded, service->recorded_ms))
			journal_service(service, "service", "");
	}
	history_flush(workloads->history);
}
