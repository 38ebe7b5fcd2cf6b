#include "cli/command.h"
#include "cli/json.h"
#include "cli/table.h"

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
		if (*check->advice)
			table_row(&table, "\t\t-> %s", check->advice);
	}
	table_print(&table);
	if (invocation->json)
		json_print_message(&diagnosis->base);
	return status;
}

static int run(struct invocation *invocation)
{
	Tierd__V1__DiagnoseRequest message = TIERD__V1__DIAGNOSE_REQUEST__INIT;
	autoreply Tierd__V1__Diagnosis *diagnosis = try_request(
		invocation, "Tiering/Diagnose", &message.base, &tierd__v1__diagnosis__descriptor);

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
		"\nExample:\n"
		"  tierctl doctor\n",
	.order = 34,
	.run = run,
};
REGISTER_COMMAND(doctor);
