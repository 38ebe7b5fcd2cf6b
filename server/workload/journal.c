#include "server/workload/journal.h"

#include <stdarg.h>

#include "common/clock.h"
#include "common/text.h"
#include "common/units.h"
#include "server/base/log.h"
#include "server/workload/membership.h"
#include "server/workload/workloads.h"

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
	NOTIFY(workloads, history_added, entry);
}

void journal_process(struct process *process, const char *event, const char *detail)
{
	const struct totals *now = &process->space.totals, *before = &process->recorded;
	struct history_entry entry = {
		.pid = process->pid,
		.uid = process->uid,
		.pid_namespace = process->pid_namespace,
		.fast_bytes = process_bytes(process, PLACE_FAST),
		.slow_bytes = process_bytes(process, PLACE_SLOW),
		.swap_bytes = process_bytes(process, PLACE_SWAP),
		.promoted_bytes = (now->promoted - before->promoted) * PAGE_BYTES,
		.demoted_bytes = (now->demoted - before->demoted) * PAGE_BYTES,
		.paged_out_bytes = (now->paged_out - before->paged_out) * PAGE_BYTES,
		.slowdown = space_slowdown(&process->space),
	};

	text_copy(entry.assignment, assignment_name(process->assignment).text);
	text_copy(entry.class_name, process->space.service->class.name);
	text_copy(entry.comm, process->comm);
	process->recorded = process->space.totals;
	/* The entry that begins its history comes before its pages are known. */
	process->recorded_ms = monotonic_ms() - (process->space.survey.complete ? 0 : STEADY_MS);
	record(process->workloads, &entry, event, detail);
}

void journal_assignment(struct workloads *workloads, const struct stored_assignment *stored,
			const char *event)
{
	const struct limits *limits = &stored->rule.limits;
	const struct process *process = membership_find(workloads, stored->rule.selector.pid);
	struct history_entry entry = { .pid = stored->rule.selector.pid,
				       .uid = process ? process->uid : stored->uid };
	char detail[sizeof(entry.detail)], *end = detail;

	if (process) {
		entry.pid_namespace = process->pid_namespace;
		text_copy(entry.comm, process->comm);
	}
	text_copy(entry.assignment, selector_name(&stored->rule.selector).text);
	text_copy(entry.class_name, stored->rule.class_name);
	end += stored->uid == REMOTE_UID ? sprintf(end, "over TCP")
					 : sprintf(end, "by uid %u", stored->uid);
	if (limits->has_fast_min)
		end += sprintf(end, ", fast-min %s", format_size(limits->fast_min).text);
	if (limits->has_fast_max)
		end += sprintf(end, ", fast-max %s", format_size(limits->fast_max).text);
	if (limits->has_max_slowdown)
		end += sprintf(end, ", max-slowdown %s", format_percent(limits->max_slowdown).text);
	if (*limits->policy)
		sprintf(end, ", policy %s", limits->policy);
	record(workloads, &entry, event, detail);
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

void journal_round(struct workloads *workloads)
{
	int64_t now_ms = monotonic_ms();

	vec_each(entry, &workloads->processes) {
		struct process *process = *entry;
		bool changed = memcmp(&process->space.totals, &process->recorded,
				      sizeof(process->space.totals));

		if (process->space.survey.complete &&
		    now_ms - process->recorded_ms >= (changed ? CHANGING_MS : STEADY_MS))
			journal_process(process, "placement", "");
	}
	history_flush(workloads->history);
}
