#include "cli/assignment.h"
#include "cli/json.h"

static int run(struct invocation *invocation)
{
	Tierd__V1__ClearQosRequest message = TIERD__V1__CLEAR_QOS_REQUEST__INIT;
	struct target target;

	message.selector = parse_target(invocation, &target);
	message.etag = flag_text(invocation, "etag");

	autoreply Tierd__V1__ClearQosResponse *reply =
		request(invocation, "Tiering/ClearQos", &message.base,
			&tierd__v1__clear_qos_response__descriptor);

	if (invocation->json)
		return json_print_message(&reply->base);
	printf("%s %s\n", selector_name(&target.selector).text,
	       reply->existed ? "is cleared" : "had no assignment of its own");
	return EXIT_SUCCESS;
}

static const struct command clear_qos = {
	.name = "clear-qos",
	.arguments = "SELECTOR",
	.summary = "remove an assignment",
	.help = "Its processes are no longer managed, unless another assignment selects them. "
		"Their pages\n"
		"stay where they are; to bring them back first, run `tierctl drain`.\n"
		"\nExample:\n"
		"  tierctl clear-qos pid=1234\n",
	.order = 12,
	.least_words = 1,
	.most_words = 1,
	.flags = { ETAG_FLAG },
	.run = run,
};
REGISTER_COMMAND(clear_qos);
