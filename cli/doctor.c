#include "cli/command.h"
#include "cli/doctor_report.h"
#include "cli/json.h"
#include "cli/private_file.h"
#include "cli/table.h"
#include "common/text.h"

/* Advice of several lines may be commands, which are printed whole so that they can be pasted. */
static void print_steps(const Tierd__V1__Diagnosis *diagnosis)
{
	for (size_t i = 0; i < diagnosis->n_checks; i++) {
		const Tierd__V1__Check *check = diagnosis->checks[i];
		autofree char *steps = xstrdup(check->advice);
		char safe[512];

		if (!strchr(steps, '\n'))
			continue;
		printf("\nFor %s:\n", text_escape(check->name, safe, sizeof(safe)));
		for (char *rest = steps, *line; (line = strsep(&rest, "\n"));)
			printf("  %s\n", text_escape(line, safe, sizeof(safe)));
	}
}

static int report(const struct invocation *invocation, const Tierd__V1__Diagnosis *diagnosis)
{
	struct table table = { .headings = "CHECK\tRESULT\t" };
	int status = EXIT_SUCCESS;

	for (size_t i = 0; i < diagnosis->n_checks; i++) {
		const Tierd__V1__Check *check = diagnosis->checks[i];

		if (check->verdict == TIERD__V1__VERDICT__VERDICT_FAILURE)
			status = EXIT_FAILURE;
		if (invocation->json)
			continue;
		table_row(&table, "%s\t%s\t%s", check->name,
			  ENUM_WORD(tierd__v1__verdict, check->verdict), check->finding);
		if (strchr(check->advice, '\n'))
			table_row(&table, "\t\t-> see below");
		else if (*check->advice)
			table_row(&table, "\t\t-> %s", check->advice);
	}
	table_print(&table);
	if (invocation->json)
		json_print_message(&diagnosis->base);
	else
		print_steps(diagnosis);
	return status;
}

static int run(struct invocation *invocation)
{
	const char *path = flag_value(invocation, "report");
	bool force = flag_value(invocation, "force");

	if (force && !path)
		die_of_usage("--force needs --report");
	if (path)
		private_file_check(path, force);

	Tierd__V1__DiagnoseRequest message = TIERD__V1__DIAGNOSE_REQUEST__INIT;
	autoreply Tierd__V1__Diagnosis *diagnosis = try_request(
		invocation, "Tiering/Diagnose", &message.base, &tierd__v1__diagnosis__descriptor);

	if (diagnosis && path)
		doctor_report_write(path, force, diagnosis);
	if (diagnosis)
		return report(invocation, diagnosis);

	Tierd__V1__Diagnosis unreachable = TIERD__V1__DIAGNOSIS__INIT;
	Tierd__V1__Check check = TIERD__V1__CHECK__INIT, *checks[] = { &check };

	check.name = (char *)"server";
	check.verdict = TIERD__V1__VERDICT__VERDICT_FAILURE;
	check.finding = (char *)tier_error(invocation->client);
	unreachable.checks = checks;
	unreachable.n_checks = 1;
	return report(invocation, &unreachable);
}

static const struct command doctor = {
	.name = "doctor",
	.arguments = "",
	.summary = "check the host, and say what to change",
	.help = "tierd changes no setting of the host by itself. Exits 1 if a check fails.\n"
		"A report shows whether the processor's counters work. It holds no addresses and "
		"no\n"
		"names of hosts, users or workloads, so it can be passed on.\n"
		"\nExamples:\n"
		"  tierctl doctor\n"
		"  tierctl doctor --report hardware.json\n",
	.flags = { { "report", "FILE", "also write the checks of the hardware and kernel there" },
		   { "force", NULL, "replace FILE if it exists" } },
	.order = 34,
	.run = run,
};
REGISTER_COMMAND(doctor);
