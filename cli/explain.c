#include "cli/assignment.h"
#include "cli/fetch.h"
#include "cli/json.h"
#include "cli/status.h"
#include "cli/table.h"
#include "cli/view/slowdown.h"
#include "common/text.h"

#define SIZE(bytes) format_size(bytes).text

static void print_assignment(const char *lead, const Tierd__V1__Assignment *assignment)
{
	struct limits_text limits = format_limits(assignment->limits);

	printf("%s %s (%s): %s%s%s\n", lead, assignment->name,
	       ENUM_WORD(tierd__v1__origin, assignment->origin), assignment->class_name,
	       *limits.text ? " " : "", limits.text);
}

static void print_service(const Tierd__V1__Group *group)
{
	char safe[4 * SELECTOR_SIZE];

	printf("Service %s has %s", group->assignment->name,
	       format_count(group->processes, "process", "processes").text);
	if (group_has_totals(group))
		printf(", and its state is \"%s\"", group->activity);
	printf(".\nIt has %s in DRAM, %s in the slow tier and %s in swap.\n",
	       SIZE(group->fast_bytes), SIZE(group->slow_bytes), SIZE(group->swap_bytes));
	if (group->cache_bytes)
		printf("Page cache makes up %s of its memory.\n", SIZE(group->cache_bytes));
	for (size_t i = 0; i < group->n_cgroups; i++)
		printf("It has the cgroup %s to itself.\n",
		       text_escape(group->cgroups[i], safe, sizeof(safe)));
}

static void print_process(const Tierd__V1__Workload *process)
{
	printf("pid %u (%s) maps %s in DRAM, %s in the slow tier and %s in swap.\n", process->pid,
	       process->comm, SIZE(process->fast_bytes), SIZE(process->slow_bytes),
	       SIZE(process->swap_bytes));
}

static void print_details(const Tierd__V1__Explanation *explanation)
{
	const Tierd__V1__Workload *process = explanation->workload;
	const Tierd__V1__Group *group = explanation->group;

	putchar('\n');
	if (group)
		print_service(group);
	print_assignment("Governed by", explanation->assignment);
	for (size_t i = 0; i < explanation->n_overridden; i++)
		print_assignment("  ahead of", explanation->overridden[i]);
	if (process) {
		print_process(process);
		print_slowdown(process->slowdown);
	} else if (group) {
		print_slowdown(group->slowdown);
	}
}

static bool is_among_warnings(const Tierd__V1__Explanation *explanation, const char *reason)
{
	for (size_t i = 0; i < explanation->n_warnings; i++)
		if (!strcmp(explanation->warnings[i], reason))
			return true;
	return false;
}

static void print_reasons(const Tierd__V1__Explanation *explanation)
{
	size_t printed = 0;

	for (size_t i = 0; i < explanation->n_reasons; i++) {
		if (is_among_warnings(explanation, explanation->reasons[i]))
			continue;
		if (!printed++)
			puts("\nWhat is happening, and why:");
		print_paragraph("- ", explanation->reasons[i]);
	}
}

static void print_unmanaged(const Tierd__V1__Explanation *explanation,
			    const struct selector *selector)
{
	if (explanation->pid)
		printf("pid %u is not managed.\n", explanation->pid);
	else
		printf("%s has no assignment.\n", selector_name(selector).text);
	for (size_t i = 0; i < explanation->n_reasons; i++)
		print_paragraph("- ", explanation->reasons[i]);
}

static void print_managed(struct invocation *invocation, Tierd__V1__Explanation *explanation)
{
	/* An explanation has at most one process, and the service's others may have warnings. */
	autoreply Tierd__V1__Status *members = NULL;
	Tierd__V1__Status status = TIERD__V1__STATUS__INIT;
	bool with_processes = flag_value(invocation, "processes");

	status.groups = &explanation->group;
	status.n_groups = explanation->group != NULL;
	status.warnings = explanation->warnings;
	status.n_warnings = explanation->n_warnings;
	if (explanation->workload && !with_processes) {
		status.workloads = &explanation->workload;
		status.n_workloads = 1;
	} else {
		members = fetch_status(invocation, explanation->assignment->selector);
		status.workloads = members->workloads;
		status.n_workloads = members->n_workloads;
	}

	autoservices service_views services = list_services(&status);
	autosentences sentence_list warnings = list_warnings(&status, &services);
	autofree char *headline = format_headline(&services, warnings.count);

	print_paragraph("", headline);
	print_warnings(&warnings);
	print_details(explanation);
	print_reasons(explanation);
	if (with_processes)
		print_processes(&services);
}

static int run(struct invocation *invocation)
{
	Tierd__V1__ExplainRequest message = TIERD__V1__EXPLAIN_REQUEST__INIT;
	struct target target;

	message.selector = parse_target(invocation, &target);

	autoreply Tierd__V1__Explanation *explanation = request(
		invocation, "Tiering/Explain", &message.base, &tierd__v1__explanation__descriptor);

	if (invocation->json)
		return json_print_message(&explanation->base);
	if (explanation->assignment)
		print_managed(invocation, explanation);
	else
		print_unmanaged(explanation, &target.selector);
	return EXIT_SUCCESS;
}

static const struct command explain = {
	.name = "explain",
	.arguments = "SELECTOR",
	.summary = "say why a service's memory moves or stays, and what to change",
	.help = "Start here when nothing moves, a service is slower, or a limit is not met. It\n"
		"shows the warnings that bear on the service, the assignment in force, the causes\n"
		"of its slowdown, and what tierd is doing or waiting for.\n"
		"\nGive the selector of an assignment, or the pid of any process. For a process\n"
		"that is not managed, it says how to select it.\n"
		"\nExamples:\n"
		"  tierctl explain unit=postgresql\n"
		"  tierctl explain pid=1234\n",
	.order = 33,
	.least_words = 1,
	.most_words = 1,
	.flags = { PROCESSES_FLAG },
	.run = run,
};
REGISTER_COMMAND(explain);
