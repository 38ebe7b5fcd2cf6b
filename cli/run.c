#include "cli/assignment.h"

static int run(struct invocation *invocation)
{
	Tierd__V1__Selector self;

	if (!invocation->rest || !*invocation->rest)
		die_of_usage("put the command after '--': tierctl run %s -- COMMAND",
			     invocation->words[0]);
	selector_to_message(&(struct selector){ .kind = SELECT_PID, .pid = getpid() }, &self);

	autoreply Tierd__V1__Assignment *assignment =
		assign(invocation, &self, invocation->words, invocation->count, true);

	execvp(*invocation->rest, invocation->rest);
	die("cannot run %s: %m", *invocation->rest);
}

static const struct command run_command = {
	.name = "run",
	.arguments = "CLASS [LIMIT...] -- COMMAND [ARGUMENT...]",
	.summary = "run a command under a QoS class",
	.help = "The command replaces tierctl, keeping its pid. Its descendants share its "
		"limits:\n\n" LIMITS_HELP "\nExample:\n"
		"  tierctl run background fast-max=2G -- make -j8\n",
	.order = 13,
	.least_words = 1,
	.most_words = -1,
	.run = run,
};
REGISTER_COMMAND(run_command);
