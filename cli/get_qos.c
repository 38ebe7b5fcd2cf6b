#include "cli/assignment.h"
#include "cli/json.h"

static int list_all(struct invocation *invocation)
{
	Tierd__V1__ListQosRequest message = TIERD__V1__LIST_QOS_REQUEST__INIT;

	message.with_warnings = true;

	autoreply Tierd__V1__ListQosResponse *list =
		request_all(invocation, "Tiering/ListQos", &message.base,
			    &tierd__v1__list_qos_response__descriptor);

	if (invocation->json)
		return json_print_message(&list->base);
	print_assignments(list->assignments, list->n_assignments);
	if (!list->n_assignments)
		puts("There are no assignments.");
	return EXIT_SUCCESS;
}

static int run(struct invocation *invocation)
{
	Tierd__V1__GetQosRequest message = TIERD__V1__GET_QOS_REQUEST__INIT;
	struct target target;

	message.selector = parse_target(invocation, &target);
	if (!message.selector)
		return list_all(invocation);

	autoreply Tierd__V1__Assignment *assignment = request(
		invocation, "Tiering/GetQos", &message.base, &tierd__v1__assignment__descriptor);

	if (invocation->json)
		return json_print_message(&assignment->base);
	print_assignments(&assignment, 1);
	return EXIT_SUCCESS;
}

static const struct command get_qos = {
	.name = "get-qos",
	.arguments = "[SELECTOR]",
	.summary = "show an assignment, or all of them",
	.help = "For a pid, shows the assignment in force, whatever its selector.\n"
		"\nExamples:\n"
		"  tierctl get-qos pid=1234\n"
		"  tierctl get-qos --json\n",
	.order = 11,
	.most_words = 1,
	.run = run,
};
REGISTER_COMMAND(get_qos);
