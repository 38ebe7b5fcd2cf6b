#include "cli/assignment.h"
#include "cli/json.h"

/* Whether anything matches is known only once the server has searched the host's processes. */
static void print_warnings(struct invocation *invocation, Tierd__V1__Selector *selector)
{
	enum {
		/* Half a second in all. Longer would hold up scripts for the sake of a hint. */
		PAUSE_US = 10000,
		MAX_PAUSES = 50
	};
	Tierd__V1__GetQosRequest message = TIERD__V1__GET_QOS_REQUEST__INIT;

	message.selector = selector;
	for (int pauses = 0;; pauses++, usleep(PAUSE_US)) {
		autoreply Tierd__V1__Assignment *assignment =
			try_request(invocation, "Tiering/GetQos", &message.base,
				    &tierd__v1__assignment__descriptor);

		if (assignment && assignment->searching && pauses < MAX_PAUSES)
			continue;
		for (size_t i = 0; assignment && i < assignment->n_warnings; i++)
			fprintf(stderr, "tierctl: warning: %s\n", assignment->warnings[i]);
		return;
	}
}

static int run(struct invocation *invocation)
{
	struct target target;
	autoreply Tierd__V1__Assignment *assignment =
		assign(invocation, parse_target(invocation, &target), invocation->words + 1,
		       invocation->count - 1, flag_value(invocation, "children"));
	struct limits_text limits = format_own_limits(assignment);

	if (invocation->json)
		return json_print_message(&assignment->base);
	printf("%s is now %s%s%s\n", assignment->name, assignment->class_name,
	       *limits.text ? ", with " : "", limits.text);
	if (target.selector.kind != SELECT_PID && !fflush(stdout))
		print_warnings(invocation, &target.message);
	return EXIT_SUCCESS;
}

static const struct command set_qos = {
	.name = "set-qos",
	.arguments = "SELECTOR CLASS [LIMIT...]",
	.summary = "manage processes under a QoS class",
	.help = "SELECTOR is unit=NAME (a systemd unit), cgroup=PATH, pod=UID, comm=NAME (a\n"
		"process's name) or pid=N. An assignment by pid ends with its process. The others\n"
		"are permanent, and also apply to processes that start later.\n"
		"\nAny user can give a process any name, so add user=NAME after comm=. After "
		"unit=,\n"
		"it selects a unit of that user's own systemd. A template, such as unit=worker@,\n"
		"selects all its instances.\n"
		"\nCLASS is latency-sensitive (never swapped), standard, background (the first to\n"
		"give up DRAM), or one of your own; see `tierctl classes`. The limits apply to "
		"all\n"
		"the selected processes together:\n"
		"\n" LIMITS_HELP "\nExamples:\n"
		"  tierctl set-qos pid=1234 latency-sensitive\n"
		"  tierctl set-qos unit=redis-server standard fast-min=512M fast-max=1.5GiB\n"
		"  tierctl set-qos comm=postgres user=postgres latency-sensitive\n"
		"  tierctl set-qos cgroup=/batch background max-slowdown=10%\n",
	.order = 10,
	.least_words = 2,
	.most_words = -1,
	.flags = { { "children", NULL, "with pid=: its descendants too" },
		   ETAG_FLAG,
		   OVERCOMMIT_FLAG },
	.run = run,
};
REGISTER_COMMAND(set_qos);
