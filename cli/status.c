#include "cli/status.h"

#include <inttypes.h>

#include "cli/assignment.h"
#include "cli/json.h"
#include "cli/table.h"
#include "cli/view/services.h"
#include "cli/view/slowdown.h"

#define SIZE(bytes) format_size(bytes).text

/* Every page repeats what concerns the host, and a group may span pages. */
#define DROP_REPEATS(status, list, same, dispose)                         \
	do {                                                              \
		size_t kept = 0;                                          \
		for (size_t i = 0; i < (status)->n_##list; i++) {         \
			__auto_type b = (status)->list[i];                \
			bool repeated = false;                            \
			for (__auto_type a = (status)->list;              \
			     a < (status)->list + kept && !repeated; a++) \
				repeated = (same);                        \
			if (repeated)                                     \
				dispose(&b);                              \
			else                                              \
				(status)->list[kept++] = b;               \
		}                                                         \
		(status)->n_##list = kept;                                \
	} while (0)

Tierd__V1__Status *fetch_status(struct invocation *invocation, Tierd__V1__Selector *selector)
{
	Tierd__V1__GetStatusRequest message = TIERD__V1__GET_STATUS_REQUEST__INIT;

	message.selector = selector;

	Tierd__V1__Status *status = request_all(invocation, "Tiering/GetStatus", &message.base,
						&tierd__v1__status__descriptor);

	DROP_REPEATS(status, tiers, (*a)->tier == b->tier, cleanup_reply);
	DROP_REPEATS(status, sources, !strcmp((*a)->name, b->name), cleanup_reply);
	DROP_REPEATS(status, groups, !strcmp((*a)->assignment->name, b->assignment->name),
		     cleanup_reply);
	DROP_REPEATS(status, warnings, !strcmp(*a, b), cleanup_free);
	DROP_REPEATS(status, coded_warnings, !strcmp((*a)->message, b->message), cleanup_reply);
	return status;
}

static void print_section(struct table *table)
{
	if (table->cells.count)
		putchar('\n');
	table_print(table);
}

static void print_host(const Tierd__V1__Status *status)
{
	struct table tiers = { .headings = "TIER\tNODES\t>TOTAL\t>FREE\t>MANAGED\t>LATENCY\t" };
	struct table sources = { .headings = "SOURCE\tSTATE\tKNOWS\t" };

	for (size_t i = 0; i < status->n_tiers; i++) {
		const Tierd__V1__TierStatus *tier = status->tiers[i];
		char nodes[400] = "-", latency[24] = "-", *end = nodes;

		for (size_t j = 0; j < tier->n_nodes && end < nodes + sizeof(nodes) - 16; j++)
			end += sprintf(end, "%s%u", j ? "," : "", tier->nodes[j]);
		if (tier->latency_ns)
			sprintf(latency, "%u ns", tier->latency_ns);
		table_row(&tiers, "%s\t%s\t%s\t%s\t%s\t%s\t%s",
			  ENUM_WORD(tierd__v1__tier, tier->tier), nodes, SIZE(tier->total_bytes),
			  SIZE(tier->free_bytes), SIZE(tier->managed_bytes), latency,
			  tier->description);
	}
	for (size_t i = 0; i < status->n_sources; i++) {
		const Tierd__V1__SourceStatus *source = status->sources[i];

		table_row(&sources, "%s\t%s\t%s\t%s", source->name,
			  ENUM_WORD(tierd__v1__source_state, source->state), source->knows,
			  source->detail);
	}
	print_section(&tiers);
	print_section(&sources);
}

static void print_workloads(const Tierd__V1__Status *status)
{
	struct table table = { .headings =
				       ">PID\tNAME\tCLASS\t>FAST\t>SLOW\t>SWAP\t>SLOWDOWN\tSTATE" };

	for (size_t i = 0; i < status->n_workloads; i++) {
		const Tierd__V1__Workload *workload = status->workloads[i];
		char budget[40] = "";

		if (workload->limits && workload->limits->slowdown_budget_case)
			snprintf(budget, sizeof(budget), " of %.3g%%",
				 workload->limits->max_slowdown * 100);
		table_row(&table, "%u\t%s\t%s\t%s\t%s\t%s\t%s%s\t%s", workload->pid, workload->comm,
			  workload->class_name, SIZE(workload->fast_bytes),
			  SIZE(workload->slow_bytes), SIZE(workload->swap_bytes),
			  format_percent(workload->estimated_slowdown).text, budget,
			  workload->activity);
	}
	print_section(&table);
	if (!status->n_workloads && !status->n_groups)
		puts("\nNo process is managed. Try `tierctl set-qos pid=N standard`.");
}

static bool is_more_than_a_bare_pid(const Tierd__V1__Group *group)
{
	return *format_limits(group->assignment->limits).text || group->processes > 1 ||
	       group->assignment->selector->kind_case != TIERD__V1__SELECTOR__KIND_PID;
}

static void print_services(const Tierd__V1__Status *status)
{
	struct table table = {
		.headings =
			"SERVICE\t>PROCESSES\t>FAST\t>SLOW\t>SWAP\t>CACHE\t>SAVED\tSTATE\tLIMITS"
	};

	for (size_t i = 0; i < status->n_groups; i++) {
		const Tierd__V1__Group *group = status->groups[i];

		if (service_needs_own_line(group) ||
		    (service_is_whole(group) && is_more_than_a_bare_pid(group)))
			table_row(&table, "%s\t%u\t%s\t%s\t%s\t%s\t%s\t%s\t%s",
				  group->assignment->name, group->processes,
				  SIZE(group->fast_bytes), SIZE(group->slow_bytes),
				  SIZE(group->swap_bytes), SIZE(group->cache_bytes),
				  SIZE(group->saved_bytes), group->activity,
				  format_limits(group->limits ?: group->assignment->limits).text);
	}
	print_section(&table);
}

static void print_slowdowns(const Tierd__V1__Status *status)
{
	struct table table = { .headings = "SERVICE\t>SLOWDOWN\t>RANGE\tBASIS\tCAUSES" };

	for (size_t i = 0; i < status->n_groups; i++) {
		const Tierd__V1__Group *group = status->groups[i];
		const Tierd__V1__Slowdown *slowdown = group->slowdown;

		if (!slowdown || !slowdown->n_parts)
			continue;

		autofree char *causes = format_causes(slowdown);

		table_row(&table, "%s\t%s\t%s\t%s\t%s", group->assignment->name,
			  format_percent(slowdown->value).text,
			  format_range(slowdown->low, slowdown->high).text,
			  ENUM_WORD(tierd__v1__basis, slowdown->basis), causes);
	}
	print_section(&table);
}

/* Those for which the server gives only the sums of their processes. */
static void print_groups(const Tierd__V1__Status *status)
{
	struct table table = { .headings = "GROUP\t>PROCESSES\t>FAST\t>SLOW\t>SWAP\tLIMITS" };

	for (size_t i = 0; i < status->n_groups; i++) {
		const Tierd__V1__Group *group = status->groups[i];
		struct limits_text limits = format_limits(group->assignment->limits);

		if (!service_is_whole(group) && is_more_than_a_bare_pid(group))
			table_row(&table, "%s\t%u\t%s\t%s\t%s\t%s", group->assignment->name,
				  group->processes, SIZE(group->fast_bytes),
				  SIZE(group->slow_bytes), SIZE(group->swap_bytes), limits.text);
	}
	print_section(&table);
}

static const Tierd__V1__RuntimeSummary *summary_of(const Tierd__V1__Workload *workload)
{
	static const Tierd__V1__RuntimeSummary none = TIERD__V1__RUNTIME_SUMMARY__INIT;

	return workload->shim && workload->shim->summary ? workload->shim->summary : &none;
}

static void print_heaps(const Tierd__V1__Status *status)
{
	struct table table = {
		.headings = ">PID\tHEAP\t>SIZE\t>OBJECTS\t>OBJECT BYTES\t>PAGE UTILISATION\tTIER"
	};

	for (size_t i = 0; i < status->n_workloads; i++) {
		const Tierd__V1__RuntimeSummary *summary = summary_of(status->workloads[i]);

		for (size_t j = 0; j < summary->n_heaps; j++) {
			const Tierd__V1__Heap *heap = summary->heaps[j];

			table_row(&table, "%u\t%s\t%s\t%" PRIu64 "\t%s\t%s\t%s",
				  status->workloads[i]->pid, heap->name, SIZE(heap->size_bytes),
				  heap->objects, SIZE(heap->object_bytes),
				  format_percent(heap->page_utilisation).text,
				  heap->tier ? ENUM_WORD(tierd__v1__tier, heap->tier) : "");
		}
	}
	print_section(&table);
}

static void print_warnings(const Tierd__V1__Status *status)
{
	struct table table = { .headings = "ABOUT\tWARNING" };
	autovec service_index services = index_services(status);

	for (size_t i = 0; i < status->n_warnings; i++)
		table_row(&table, "host\t%s", status->warnings[i]);
	vec_each(service, &services)
		for (size_t i = 0; i < (*service)->n_warnings; i++)
			table_row(&table, "%s\t%s", (*service)->assignment->name,
				  (*service)->warnings[i]);
	for (size_t i = 0; i < status->n_workloads; i++) {
		const Tierd__V1__Workload *workload = status->workloads[i];
		const Tierd__V1__Group *service = find_service(&services, workload->assignment);

		for (size_t j = 0; j < workload->n_warnings; j++)
			if (!service_has_warning(service, workload->warnings[j]))
				table_row(&table, "pid %u\t%s", workload->pid,
					  workload->warnings[j]);
		for (size_t j = 0; j < summary_of(workload)->n_warnings; j++)
			table_row(&table, "pid %u\t%s", workload->pid,
				  summary_of(workload)->warnings[j]);
	}
	print_section(&table);
}

static int run(struct invocation *invocation)
{
	struct target target;
	autoreply Tierd__V1__Status *status =
		fetch_status(invocation, parse_target(invocation, &target));

	if (invocation->json)
		return json_print_message(&status->base);
	if (status->mode == TIERD__V1__MODE__MODE_OBSERVING)
		printf("tierd %s only observes: there is no slow tier or swap to use, so it moves "
		       "nothing.\n",
		       status->version);
	else if (status->mode == TIERD__V1__MODE__MODE_DRY_RUN)
		printf("tierd %s is on a dry run: it plans, but moves nothing.\n", status->version);
	else if (status->mode == TIERD__V1__MODE__MODE_PAUSED)
		printf("tierd %s is paused: nothing leaves DRAM until `tierctl resume`.\n",
		       status->version);
	else
		printf("tierd %s is tiering. These workloads are spared %s of DRAM.\n",
		       status->version, SIZE(total_saved_bytes(status)));
	print_host(status);
	print_workloads(status);
	print_services(status);
	print_groups(status);
	print_slowdowns(status);
	print_heaps(status);
	print_warnings(status);
	return EXIT_SUCCESS;
}

static const struct command status_command = {
	.name = "status",
	.arguments = "[SELECTOR]",
	.summary = "show tiers, sources, services and their processes",
	.help = "SLOWDOWN is what a process loses to the slow tier, refaults and tierd's own "
		"work,\n"
		"beside its max-slowdown if it has one. Each service's range and causes follow.\n"
		"The DRAM spared is net of what zram and the swap cache hold.\n"
		"A page that processes share shows in each of their lines, but once in their "
		"SERVICE\n"
		"and in the DRAM spared. CACHE is the part of FAST and SLOW that is page cache.\n"
		"\nExamples:\n"
		"  tierctl status\n"
		"  tierctl status unit=redis-server --json\n",
	.order = 30,
	.most_words = 1,
	.run = run,
};
REGISTER_COMMAND(status_command);
