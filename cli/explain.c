#include "cli/assignment.h"
#include "cli/json.h"
#include "cli/view/services.h"
#include "cli/view/slowdown.h"
#include "common/text.h"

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

	printf("Service %s has %u process%s, with %s fast, %s slow and %s in swap",
	       group->assignment->name, group->processes, group->processes == 1 ? "" : "es",
	       format_size(group->fast_bytes).text, format_size(group->slow_bytes).text,
	       format_size(group->swap_bytes).text);
	if (service_is_whole(group))
		printf("; it is %s.\nIt holds %s of page cache, and is spared %s of DRAM",
		       group->activity, format_size(group->cache_bytes).text,
		       format_size(group->saved_bytes).text);
	puts(".");
	for (size_t i = 0; i < group->n_cgroups; i++)
		printf("It has the cgroup %s to itself.\n",
		       text_escape(group->cgroups[i], safe, sizeof(safe)));
}

static void print_subject(const Tierd__V1__Explanation *explanation,
			  const struct selector *selector)
{
	const Tierd__V1__Workload *workload = explanation->workload;
	const Tierd__V1__Group *group = explanation->group;

	if (!explanation->assignment) {
		if (explanation->pid)
			printf("pid %u is not managed.\n", explanation->pid);
		else
			printf("%s has no assignment.\n", selector_name(selector).text);
		return;
	}
	if (workload)
		printf("pid %u (%s) has %s fast, %s slow and %s in swap; it is %s.\n",
		       workload->pid, workload->comm, format_size(workload->fast_bytes).text,
		       format_size(workload->slow_bytes).text,
		       format_size(workload->swap_bytes).text, workload->activity);
	if (group && (service_is_whole(group) || !workload))
		print_service(group);
	print_slowdown(workload ? workload->slowdown : group ? group->slowdown : NULL);
	print_assignment("Governed by", explanation->assignment);
}

static void print_warnings(const Tierd__V1__Group *group, const Tierd__V1__Workload *workload)
{
	for (size_t i = 0; group && i < group->n_warnings; i++)
		printf("- warning: %s: %s\n", group->assignment->name, group->warnings[i]);
	for (size_t i = 0; workload && i < workload->n_warnings; i++)
		if (!service_has_warning(group, workload->warnings[i]))
			printf("- warning: %s\n", workload->warnings[i]);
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
	print_subject(explanation, &target.selector);
	for (size_t i = 0; i < explanation->n_overridden; i++)
		print_assignment("  ahead of", explanation->overridden[i]);
	for (size_t i = 0; i < explanation->n_reasons; i++)
		printf("- %s\n", explanation->reasons[i]);
	print_warnings(explanation->group, explanation->workload);
	return EXIT_SUCCESS;
}

static const struct command explain = {
	.name = "explain",
	.arguments = "SELECTOR",
	.summary = "say which rule applies, and why pages moved or did not",
	.help = "For a pid it shows the process and then its service. Any other selector must be "
		"that\n"
		"of an assignment, and shows that service.\n"
		"\nExamples:\n"
		"  tierctl explain pid=1234\n"
		"  tierctl explain unit=postgresql\n",
	.order = 33,
	.least_words = 1,
	.most_words = 1,
	.run = run,
};
REGISTER_COMMAND(explain);
