#include "cli/assignment.h"
#include "cli/json.h"

static void print_assignment(const char *lead, const Tierd__V1__Assignment *assignment)
{
	struct limits_text limits = format_limits(assignment->limits);

	printf("%s %s (%s): %s%s%s\n", lead, assignment->name,
	       ENUM_WORD(tierd__v1__origin, assignment->origin), assignment->class_name,
	       *limits.text ? " " : "", limits.text);
}

static int run(struct invocation *invocation)
{
	Tierd__V1__ExplainRequest message = TIERD__V1__EXPLAIN_REQUEST__INIT;
	struct target target;

	message.selector = parse_target(invocation, &target);

	autoreply Tierd__V1__Explanation *explanation = request(
		invocation, "Tiering/Explain", &message.base, &tierd__v1__explanation__descriptor);
	const Tierd__V1__Workload *workload = explanation->workload;

	if (invocation->json)
		return json_print_message(&explanation->base);
	if (workload && explanation->assignment) {
		printf("pid %u (%s) has %s fast, %s slow and %s in swap; it is %s.\n",
		       workload->pid, workload->comm, format_size(workload->fast_bytes).text,
		       format_size(workload->slow_bytes).text,
		       format_size(workload->swap_bytes).text, workload->activity);
		print_assignment("Governed by", explanation->assignment);
	} else {
		printf("pid %u is not managed.\n", explanation->pid);
	}
	for (size_t i = 0; i < explanation->n_overridden; i++)
		print_assignment("  ahead of", explanation->overridden[i]);
	for (size_t i = 0; i < explanation->n_reasons; i++)
		printf("- %s\n", explanation->reasons[i]);
	for (size_t i = 0; workload && i < workload->n_warnings; i++)
		printf("- warning: %s\n", workload->warnings[i]);
	return EXIT_SUCCESS;
}

static const struct command explain = {
	.name = "explain",
	.arguments = "pid=N",
	.summary = "say which rule applies, and why pages moved or did not",
	.help = "Example:\n"
		"  tierctl explain pid=1234\n",
	.order = 33,
	.least_words = 1,
	.most_words = 1,
	.run = run,
};
REGISTER_COMMAND(explain);
