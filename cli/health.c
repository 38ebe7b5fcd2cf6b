#include "cli/command.h"
#include "cli/json.h"
#include "cli/quantity.h"

static bool server_is_healthy(struct invocation *invocation)
{
	const void *reply;
	size_t size;

	/* The empty request asks about the whole server, and tierd's only answer is SERVING. */
	invocation->status = tier_call(connection(invocation), "/grpc.health.v1.Health/Check", NULL,
				       0, &reply, &size);
	return !invocation->status;
}

static int run(struct invocation *invocation)
{
	tier_set_timeout(connection(invocation),
			 flag_seconds(invocation, "timeout", 5, 3600) * 1000);
	if (!server_is_healthy(invocation))
		die_of_failed_request(invocation);
	if (invocation->json)
		json_print(json_pack("{ss}", "status", "serving"));
	else
		puts("tierd is serving.");
	return EXIT_SUCCESS;
}

static const struct command health_command = {
	.name = "health",
	.arguments = "",
	.summary = "check that the server answers",
	.help = "Exits 0 if it does and 1 if not, for probes and scripts.\n"
		"\nExample:\n"
		"  tierctl health --timeout 2s\n",
	.order = 90,
	.flags = { { "timeout", "TIME", "default: 5s" } },
	.run = run,
};
REGISTER_COMMAND(health_command);
