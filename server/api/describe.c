/* describe.c - assignments, workloads, services and history entries. */
#include "server/api/describe.h"

#include "common/text.h"
#include "server/api/reasons.h"
#include "server/api/shim.h"
#include "server/api/warnings.h"
#include "server/workload/change_entry.h"

/* A template's instances can be thousands, and their paths would fill a page of the status. */
enum {
	MAX_NAMED_CGROUPS = 16
};

static Tierd__V1__Limits *describe_limits(struct arena *arena, const struct limits *limits)
{
	Tierd__V1__Limits *message = arena_alloc(arena, sizeof(*message));

	limits_to_message(limits, message);
	return message;
}

Tierd__V1__Assignment *describe_assignment(struct arena *arena, const struct assignment *assignment)
{
	return assignment_message(arena, &assignment->stored, assignment->origin);
}

static Tierd__V1__Basis basis_of(bool measured)
{
	return measured ? TIERD__V1__BASIS__BASIS_MEASURED : TIERD__V1__BASIS__BASIS_ESTIMATED;
}

static Tierd__V1__Slowdown *describe_slowdown(struct arena *arena, struct slowdown slowdown)
{
	Tierd__V1__Slowdown *message = ARENA_NEW(arena, Tierd__V1__Slowdown, tierd__v1__slowdown);

	message->value = slowdown.total.value;
	message->low = slowdown.total.low;
	message->high = slowdown.total.high;
	message->basis = basis_of(slowdown_is_measured(&slowdown));
	for (int cause = 0; cause < COST_CAUSES; cause++) {
		if (slowdown.parts[cause].high <= 0)
			continue;

		Tierd__V1__SlowdownPart *part = ARENA_APPEND(
			arena, message, parts,
			ARENA_NEW(arena, Tierd__V1__SlowdownPart, tierd__v1__slowdown_part));

		part->cause = (char *)cost_cause_name(cause);
		part->value = slowdown.parts[cause].value;
		part->low = slowdown.parts[cause].low;
		part->high = slowdown.parts[cause].high;
		part->basis = basis_of(slowdown.measured[cause]);
	}
	return message;
}

Tierd__V1__Workload *describe_workload(struct arena *arena, const struct api *api,
				       struct process *process, const struct caller *caller)
{
	Tierd__V1__Workload *message = ARENA_NEW(arena, Tierd__V1__Workload, tierd__v1__workload);
	const struct service *service = process->space.service;
	/* Shared pages and cgroups are moved for the service, which a lone process stands for. */
	const struct totals *totals =
		service->members.count == 1 ? &service->totals : &process->space.totals;
	struct dry_run dry_run = planner_dry_run(api->planner, service, process);
	struct warning_list warnings = { .arena = arena };

	message->pid = process->pid;
	message->comm = process->comm;
	message->class_name = (char *)service->class.name;
	message->assignment = arena_printf(arena, "%s", assignment_name(process->assignment).text);
	message->limits = describe_limits(arena, &service->limits);
	message->fast_bytes = process_bytes(process, PLACE_FAST);
	message->slow_bytes = process_bytes(process, PLACE_SLOW);
	message->swap_bytes = process_bytes(process, PLACE_SWAP);
	message->saved_bytes =
		message->slow_bytes +
		message->swap_bytes * (1 - swap_dram_share_of(&process->workloads->host->swap,
							      service->compression));
	message->promoted_bytes = totals->promoted * PAGE_BYTES;
	message->demoted_bytes = totals->demoted * PAGE_BYTES;
	message->paged_out_bytes = totals->paged_out * PAGE_BYTES;
	message->refaulted_bytes = totals->refaulted * PAGE_BYTES;
	message->failed_bytes = totals->failed * PAGE_BYTES;
	message->would_promote_bytes = dry_run.promoted * PAGE_BYTES;
	message->would_demote_bytes = dry_run.demoted * PAGE_BYTES;
	message->slowdown = describe_slowdown(arena, process_slowdown(process));
	message->estimated_slowdown = message->slowdown->value;
	message->samples = process->space.map->total_samples;
	if (process->space.sampler)
		ARENA_APPEND(arena, message, sources, (char *)process->space.sampler);
	if (process->space.watcher)
		ARENA_APPEND(arena, message, sources, (char *)process->space.watcher);
	if (process->shim) {
		ARENA_APPEND(arena, message, sources, (char *)"shim");
		message->shim =
			describe_shim(arena, process, caller_may_see_addresses(caller, process));
	}
	message->activity = (char *)process_activity(api, process);
	process_warnings(api, process, caller_may_see_all_of(caller, service), &warnings);
	SET_WARNINGS(message, &warnings);
	return message;
}

static void describe_totals(Tierd__V1__Group *message, const struct service *service)
{
	const struct usage *usage = &service->usage;
	const struct totals *totals = &service->totals;

	message->fast_bytes = usage->pages[PLACE_FAST] * PAGE_BYTES;
	message->slow_bytes = usage->pages[PLACE_SLOW] * PAGE_BYTES;
	message->swap_bytes = usage->pages[PLACE_SWAP] * PAGE_BYTES;
	message->saved_bytes = usage_saved_bytes(service);
	message->cache_bytes = usage->cache * PAGE_BYTES;
	message->promoted_bytes = totals->promoted * PAGE_BYTES;
	message->demoted_bytes = totals->demoted * PAGE_BYTES;
	message->paged_out_bytes = totals->paged_out * PAGE_BYTES;
	message->dropped_bytes = totals->dropped * PAGE_BYTES;
	message->refaulted_bytes = (totals->refaulted + totals->reread) * PAGE_BYTES;
}

Tierd__V1__Group *describe_service(struct arena *arena, const struct api *api,
				   const struct service *service, const struct caller *caller)
{
	Tierd__V1__Group *message = ARENA_NEW(arena, Tierd__V1__Group, tierd__v1__group);
	const path_list *paths = &service->cgroups.paths;
	struct warning_list warnings = { .arena = arena };

	message->assignment = describe_assignment(arena, service->assignment);
	vec_each(process, &service->members) {
		if (!caller_may_see(caller, *process))
			continue;
		message->processes++;
		message->fast_bytes += process_bytes(*process, PLACE_FAST);
		message->slow_bytes += process_bytes(*process, PLACE_SLOW);
		message->swap_bytes += process_bytes(*process, PLACE_SWAP);
	}
	if (message->processes < service->members.count)
		return message;
	describe_totals(message, service);
	message->slowdown = describe_slowdown(arena, service->cost.slowdown);
	message->estimated_slowdown = message->slowdown->value;
	message->limits = describe_limits(arena, &service->limits);
	for (size_t i = 0; i < MIN(paths->count, MAX_NAMED_CGROUPS); i++)
		ARENA_APPEND(arena, message, cgroups,
			     text_escape(paths->items[i], arena_alloc(arena, SELECTOR_SIZE),
					 SELECTOR_SIZE));
	message->activity = (char *)service_activity(api, service);
	service_warnings(api, service, &warnings);
	SET_WARNINGS(message, &warnings);
	return message;
}

static void *allocate_in(void *arena, size_t size)
{
	return arena_alloc(arena, size);
}

static void leave_to_arena(void *arena unused_parameter, void *memory unused_parameter)
{
}

Tierd__V1__Change *describe_change(struct arena *arena, const struct history_entry *entry)
{
	ProtobufCAllocator allocator = { allocate_in, leave_to_arena, arena };

	return entry->change
		       ? tierd__v1__change__unpack(&allocator, entry->change_size, entry->change)
		       : NULL;
}

Tierd__V1__HistoryEntry *describe_history_entry(struct arena *arena,
						const struct history_entry *entry)
{
	Tierd__V1__HistoryEntry *message =
		ARENA_NEW(arena, Tierd__V1__HistoryEntry, tierd__v1__history_entry);

	message->time_unix_ms = entry->time_ms;
	message->event = (char *)entry->event;
	message->assignment = (char *)entry->assignment;
	message->pid = entry->pid;
	message->comm = (char *)entry->comm;
	message->class_name = (char *)entry->class_name;
	message->fast_bytes = entry->fast_bytes;
	message->slow_bytes = entry->slow_bytes;
	message->swap_bytes = entry->swap_bytes;
	message->promoted_bytes = entry->promoted_bytes;
	message->demoted_bytes = entry->demoted_bytes;
	message->paged_out_bytes = entry->paged_out_bytes;
	message->estimated_slowdown = entry->slowdown;
	message->detail = (char *)entry->detail;
	message->sequence = entry->id;
	message->change = describe_change(arena, entry);
	return message;
}
