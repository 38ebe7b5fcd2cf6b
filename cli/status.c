#include "cli/status.h"

#include <inttypes.h>

#include "cli/assignment.h"
#include "cli/fetch.h"
#include "cli/json.h"
#include "cli/table.h"
#include "cli/view/slowdown.h"

#define SIZE(bytes) format_size(bytes).text

void print_warnings(const sentence_list *warnings)
{
	if (warnings->count)
		puts("\nWarnings:");
	vec_each(warning, warnings)
		print_paragraph("- ", *warning);
}

/* Such as "1.2% of 3%", where the second figure is the budget. */
static struct short_text format_against_budget(double slowdown, const Tierd__V1__Limits *limits)
{
	struct short_text out = format_percent(slowdown);
	size_t length = strlen(out.text);

	if (limits && limits->slowdown_budget_case)
		snprintf(out.text + length, sizeof(out.text) - length, " of %.3g%%",
			 limits->max_slowdown * 100);
	return out;
}

/* The budget has its place beside the slowdown, and a policy that nobody chose is no news. */
static struct limits_text format_other_limits(const struct service_view *service)
{
	const Tierd__V1__Limits *given = service->group->assignment->limits;
	Tierd__V1__Limits others = TIERD__V1__LIMITS__INIT;

	if (service->limits)
		others = *service->limits;
	others.slowdown_budget_case = TIERD__V1__LIMITS__SLOWDOWN_BUDGET__NOT_SET;
	others.policy = given ? given->policy : (char *)"";
	return format_limits(&others);
}

static void print_services(const service_views *services)
{
	struct table table = {
		.headings =
			"SERVICE\tCLASS\t>FAST\t?>SLOW\t?>SWAP\t>SAVED\t>SLOWDOWN\tSTATE\t?LIMITS"
	};
	bool any_slow = false, any_swap = false;

	/* Most hosts have only one of the two tiers, and a terminal has no columns to spare. */
	vec_each(service, services) {
		any_slow |= service->group->slow_bytes > 0;
		any_swap |= service->group->swap_bytes > 0;
	}
	vec_each(service, services) {
		const Tierd__V1__Group *group = service->group;

		table_row(&table, "%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s", service->label,
			  group->assignment->class_name, SIZE(group->fast_bytes),
			  any_slow ? SIZE(group->slow_bytes) : "",
			  any_swap ? SIZE(group->swap_bytes) : "", SIZE(service->saved_bytes),
			  format_against_budget(service->slowdown, service->limits).text,
			  service->activity, format_other_limits(service).text);
	}
	table_print_section(&table);
}

void print_processes(const service_views *services)
{
	struct table table = {
		.headings = ">PID\tNAME\tSERVICE\t>FAST\t>SLOW\t>SWAP\t>SLOWDOWN\tSTATE"
	};

	vec_each(service, services) {
		vec_each(entry, &service->processes) {
			const Tierd__V1__Workload *process = *entry;

			table_row(&table, "%u\t%s\t%s\t%s\t%s\t%s\t%s\t%s", process->pid,
				  process->comm, service->name, SIZE(process->fast_bytes),
				  SIZE(process->slow_bytes), SIZE(process->swap_bytes),
				  format_percent(process->estimated_slowdown).text,
				  process->activity);
		}
	}
	table_print_section(&table);
}

static void print_slowdowns(const service_views *services)
{
	struct table table = { .headings = "SERVICE\t>SLOWDOWN\t>RANGE\tBASIS\tCAUSES" };

	vec_each(service, services) {
		const Tierd__V1__Slowdown *slowdown = service->group->slowdown;

		if (!slowdown || !slowdown->n_parts)
			continue;

		autofree char *causes = format_causes(slowdown);

		table_row(&table, "%s\t%s\t%s\t%s\t%s", service->label,
			  format_percent(slowdown->value).text,
			  format_range(slowdown->low, slowdown->high).text,
			  ENUM_WORD(tierd__v1__basis, slowdown->basis), causes);
	}
	table_print_section(&table);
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
	table_print_section(&table);
}

static void print_host(const Tierd__V1__Status *status)
{
	struct table tiers = { .headings = "TIER\tNODES\t>TOTAL\t>FREE\t>MANAGED\t>LATENCY\t" };
	struct table sources = { .headings = "SOURCE\tSTATE\tMEASURES\t" };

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
	table_print_section(&tiers);
	table_print_section(&sources);
}

static bool wants_processes(const struct invocation *invocation,
			    const Tierd__V1__Selector *selector, const service_views *services)
{
	if (flag_value(invocation, "processes"))
		return true;
	/* The row of a larger service says little about the one process that was asked for. */
	if (selector && selector->kind_case == TIERD__V1__SELECTOR__KIND_PID && services->count)
		return services->items[0].group->processes > 1;
	return false;
}

static int run(struct invocation *invocation)
{
	struct target target;
	Tierd__V1__Selector *selector = parse_target(invocation, &target);
	autoreply Tierd__V1__Status *status = fetch_status(invocation, selector);

	if (invocation->json)
		return json_print_message(&status->base);

	autoservices service_views services = list_services(status);
	autosentences sentence_list warnings = list_warnings(status, &services);
	autofree char *headline = format_headline(&services, warnings.count);
	autofree char *mode = format_mode(status, &services);

	print_paragraph("", headline);
	print_paragraph("", mode);
	print_warnings(&warnings);
	if (!services.count && selector)
		puts("\nNo managed service has this selector. `tierctl explain` with it says why.");
	else if (!services.count)
		puts("\n" NOTHING_MANAGED);
	sort_services_by_size(&services);
	print_services(&services);
	if (wants_processes(invocation, selector, &services))
		print_processes(&services);
	print_slowdowns(&services);
	print_heaps(status);
	print_host(status);
	return EXIT_SUCCESS;
}

static const struct command status_command = {
	.name = "status",
	.arguments = "[SELECTOR]",
	.summary = "show what each service saves, at what cost, and any warnings",
	.help = "A service is all the processes that one assignment selects. FAST is its memory\n"
		"in DRAM, SLOW on a slow NUMA node and SWAP in swap or zram; the last two appear\n"
		"once something is there. SAVED is the DRAM that this frees, including dropped\n"
		"page cache, less what zram itself uses. SLOWDOWN is the time that it loses to\n"
		"tiering, followed by its max-slowdown if it has one.\n"
		"\nA page that several processes share counts once in their service, but in the "
		"row\n"
		"of each process. JSON always lists both services (groups) and processes\n"
		"(workloads).\n"
		"\nExamples:\n"
		"  tierctl status\n"
		"  tierctl status unit=postgresql --processes\n",
	.order = 30,
	.most_words = 1,
	.flags = { PROCESSES_FLAG },
	.run = run,
};
REGISTER_COMMAND(status_command);
