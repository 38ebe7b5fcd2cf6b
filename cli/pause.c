/* pause.c - the commands pause, resume, pauses and drain. */
#include "cli/command.h"
#include "cli/json.h"
#include "cli/table.h"
#include "cli/view/terminal.h"
#include "common/clock.h"
#include "tierd/v1/fleet.pb-c.h"

enum {
	POLL_US = 500000,   /* shorter sees the end of a drain sooner, for more calls */
	LOG_EVERY_MS = 5000 /* progress, where there is no terminal to show it on */
};

#define REASON_FLAG                                                    \
	{                                                              \
		"reason", "TEXT", "a note that `tierctl pauses` shows" \
	}

static const Tierd__V1__DrainProgress *drain_named(const Tierd__V1__Pauses *pauses,
						   const char *name)
{
	for (size_t i = 0; i < pauses->n_drains; i++)
		if (!strcmp(pauses->drains[i]->name, name))
			return pauses->drains[i];
	return NULL;
}

static struct short_text size_left(const Tierd__V1__DrainProgress *drain)
{
	return format_size(drain->slow_bytes + drain->swap_bytes);
}

static void print_pauses(const Tierd__V1__Pauses *pauses)
{
	struct table table = { .headings = "PAUSED\tDRAIN\t>LEFT\tREASON" };

	for (size_t i = 0; i < pauses->n_pauses; i++) {
		const Tierd__V1__Pause *pause = pauses->pauses[i];
		const Tierd__V1__DrainProgress *drain = drain_named(pauses, pause->name);

		if (drain)
			table_row(&table, "%s\t%s\t%s\t%s%s%s", pause->name,
				  ENUM_WORD(tierd__v1__drain_state, drain->state),
				  size_left(drain).text, pause->reason,
				  *pause->reason && *drain->reason ? "; " : "", drain->reason);
		else
			table_row(&table, "%s\t-\t-\t%s", pause->name, pause->reason);
	}
	table_print(&table);
	if (!pauses->n_pauses)
		puts("Nothing is paused.");
}

static Tierd__V1__Pauses *request_pause(struct invocation *invocation, const char *method)
{
	Tierd__V1__PauseRequest message = TIERD__V1__PAUSE_REQUEST__INIT;
	struct target target;

	message.selector = parse_target(invocation, &target);
	message.reason = flag_text(invocation, "reason");
	return request(invocation, method, &message.base, &tierd__v1__pauses__descriptor);
}

static int run_pause(struct invocation *invocation)
{
	autoreply Tierd__V1__Pauses *reply = request_pause(invocation, "Fleet/Pause");

	if (invocation->json)
		return json_print_message(&reply->base);
	printf("%s is paused: nothing more leaves DRAM until it is resumed\n", reply->name);
	return EXIT_SUCCESS;
}

static const struct command pause_command = {
	.name = "pause",
	.arguments = "[SELECTOR]",
	.summary = "stop moving memory out of DRAM, at once",
	.help = "It stops all demotion, page-out and dropping of cache, for one service or else\n"
		"the whole host, and holds across a restart. Pages may still come back. Limits\n"
		"are not enforced meanwhile. SELECTOR is that of an assignment, or a pid for\n"
		"its service.\n"
		"\nExample:\n"
		"  tierctl pause unit=postgresql --reason 'slow queries'\n",
	.order = 25,
	.most_words = 1,
	.flags = { REASON_FLAG },
	.run = run_pause,
};
REGISTER_COMMAND(pause_command);

static Tierd__V1__Pauses *fetch_pauses(struct invocation *invocation)
{
	Tierd__V1__ListPausesRequest message = TIERD__V1__LIST_PAUSES_REQUEST__INIT;

	return request(invocation, "Fleet/ListPauses", &message.base,
		       &tierd__v1__pauses__descriptor);
}

static void report_progress(const Tierd__V1__DrainProgress *drain, int64_t *due_ms)
{
	if (isatty(STDERR_FILENO)) {
		show_progress("%s is still to come back", size_left(drain).text);
	} else if (!errors_are_json && monotonic_ms() >= *due_ms) {
		fprintf(stderr, "tierctl: %s is still to come back\n", size_left(drain).text);
		*due_ms = monotonic_ms() + LOG_EVERY_MS;
	}
}

static int conclude_drain(const struct invocation *invocation,
			  const Tierd__V1__DrainProgress *drain)
{
	end_progress();
	if (invocation->json)
		json_print_message(&drain->base);
	if (drain->state == TIERD__V1__DRAIN_STATE__DRAIN_STATE_STOPPED)
		die_of_status(strcmp(drain->code, "no-room") ? TIER_FAILED_PRECONDITION
							     : TIER_RESOURCE_EXHAUSTED,
			      "%s; %s is left outside DRAM, and %s stays paused", drain->reason,
			      size_left(drain).text, drain->name);
	if (invocation->json)
		return EXIT_SUCCESS;
	if (drain->state == TIERD__V1__DRAIN_STATE__DRAIN_STATE_RUNNING)
		printf("%s is draining; `tierctl pauses` shows how far\n", drain->name);
	else if (drain->slow_bytes + drain->swap_bytes)
		printf("%s is drained but for %s, and stays paused until it is resumed\n",
		       drain->name, size_left(drain).text);
	else
		printf("%s is drained, and stays paused until it is resumed\n", drain->name);
	return EXIT_SUCCESS;
}

static int run_drain(struct invocation *invocation)
{
	autoreply Tierd__V1__Pauses *started = request_pause(invocation, "Fleet/Drain");
	int64_t due_ms = monotonic_ms() + LOG_EVERY_MS;

	for (;; usleep(POLL_US)) {
		autoreply Tierd__V1__Pauses *now = fetch_pauses(invocation);
		const Tierd__V1__DrainProgress *drain = drain_named(now, started->name);

		if (!drain) {
			end_progress();
			die_of_status(TIER_ABORTED,
				      "the drain of %s was called off, or its process ended",
				      started->name);
		}
		if (drain->state != TIERD__V1__DRAIN_STATE__DRAIN_STATE_RUNNING ||
		    flag_value(invocation, "no-wait"))
			return conclude_drain(invocation, drain);
		report_progress(drain, &due_ms);
	}
}

static const struct command drain_command = {
	.name = "drain",
	.arguments = "[SELECTOR]",
	.summary = "pause, and bring memory back to DRAM",
	.help = "Higher classes are brought back first. It fails, and says why, if DRAM would get\n"
		"too full or if pages do not move. If this command is interrupted, the server\n"
		"goes on draining until `tierctl pause` or `tierctl resume`.\n"
		"\nExample:\n"
		"  tierctl drain unit=postgresql\n",
	.order = 26,
	.most_words = 1,
	.flags = { REASON_FLAG, { "no-wait", NULL, "return once it has begun" } },
	.run = run_drain,
};
REGISTER_COMMAND(drain_command);

static int run_resume(struct invocation *invocation)
{
	Tierd__V1__ResumeRequest message = TIERD__V1__RESUME_REQUEST__INIT;
	struct target target;

	message.selector = parse_target(invocation, &target);
	message.all = flag_value(invocation, "all") != NULL;

	autoreply Tierd__V1__Pauses *reply =
		request(invocation, "Fleet/Resume", &message.base, &tierd__v1__pauses__descriptor);

	if (invocation->json)
		return json_print_message(&reply->base);
	if (*reply->name)
		printf("The pause of %s is lifted.\n", reply->name);
	else if (!message.all)
		printf("%s had no pause of its own.\n",
		       message.selector ? selector_name(&target.selector).text : "The host");
	print_pauses(reply);
	return EXIT_SUCCESS;
}

static const struct command resume_command = {
	.name = "resume",
	.arguments = "[SELECTOR]",
	.summary = "lift a pause or a drain",
	.help = "Without a selector it lifts the pause of the host. It lists the pauses that\n"
		"remain.\n"
		"\nExample:\n"
		"  tierctl resume --all\n",
	.order = 27,
	.most_words = 1,
	.flags = { { "all", NULL, "lift every pause" } },
	.run = run_resume,
};
REGISTER_COMMAND(resume_command);

static int run_pauses(struct invocation *invocation)
{
	autoreply Tierd__V1__Pauses *reply = fetch_pauses(invocation);

	if (invocation->json)
		return json_print_message(&reply->base);
	print_pauses(reply);
	return EXIT_SUCCESS;
}

static const struct command pauses_command = {
	.name = "pauses",
	.arguments = "",
	.summary = "list the pauses, and how far each drain has come",
	.help = "LEFT is the memory that is still in the slow tier or in swap.\n"
		"\nExample:\n"
		"  tierctl pauses --json\n",
	.order = 28,
	.run = run_pauses,
};
REGISTER_COMMAND(pauses_command);
