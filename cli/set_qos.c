#include "cli/assignment.h"
#include "cli/json.h"

static int run(struct invocation *invocation)
{
	struct target target;
	autoreply Tierd__V1__Assignment *assignment =
		assign(invocation, parse_target(invocation, &target), invocation->words + 1,
		       invocation->count - 1, flag_value(invocation, "children"));
	struct limits_text limits = format_limits(assignment->limits);

	if (invocation->json)
		return json_print_message(&assignment->base);
	printf("%s is now %s%s%s\n", assignment->name, assignment->class_name,
	       *limits.text ? ", with " : "", limits.text);
	return EXIT_SUCCESS;
}

static const struct command set_qos = {
	.name = "set-qos",
	.arguments = "SELECTOR CLASS [LIMIT...]",
	.summary = "manage processes under a QoS class",
	.help = "Selectors are pid=N, comm=NAME, pod=UID, unit=NAME and cgroup=PATH. All but pid= "
		"last,\n"
		"and take in processes that start later. `tierctl classes` lists the classes.\n"
		"The limits hold for all the selected processes together:\n\n" LIMITS_HELP
		"\nExamples:\n"
		"  tierctl set-qos pid=1234 latency-sensitive\n"
		"  tierctl set-qos unit=redis standard fast-min=512M fast-max=1.5GiB\n"
		"  tierctl set-qos cgroup=/batch background max-slowdown=10%\n",
	.order = 10,
	.least_words = 2,
	.most_words = -1,
	.flags = { { "children", NULL, "with pid=: its descendants too" } },
	.run = run,
};
REGISTER_COMMAND(set_qos);
