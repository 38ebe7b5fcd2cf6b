#include "cli/assignment.h"
#include "cli/json.h"

/* Whether anything matches is known only once the server has searched the host's processes. */
static void print_warnings(struct invocation *invocation, Tierd__V1__Selector *selector)
{
	enum {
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
	.help = "Selectors are pid=N, comm=NAME, pod=UID, unit=NAME and cgroup=PATH. All but pid= "
		"last,\n"
		"and take in processes that start later. `tierctl classes` lists the classes.\n"
		"Any process can take a name, so add user=NAME to comm=. With unit=, it selects a "
		"unit\n"
		"of that user's own systemd. A template, such as unit=worker@, selects its "
		"instances.\n"
		"The limits hold for all the selected processes together:\n\n" LIMITS_HELP
		"\nExamples:\n"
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
