/* main.c - tierctl's flags and help. */
#include <ctype.h>
#include <locale.h>

#include "cli/command.h"
#include "common/names.h"
#include "common/text.h"
#include "common/vec.h"

static const struct flag common_flags[] = {
	{ "json", NULL, "print JSON, with sizes in bytes" },
	{ "socket", "PATH", "default: $TIERD_SOCKET, or " TIER_DEFAULT_SOCKET },
	{ 0 },
};

static void print_flags(FILE *out, const struct flag *flags)
{
	for (const struct flag *flag = flags; flag < flags + MAX_FLAGS && flag->name; flag++) {
		autofree char *left = xasprintf("--%s %s", flag->name, flag->value ?: "");

		fprintf(out, "  %-20s %s\n", left, flag->help);
	}
}

static int by_order(const void *a, const void *b)
{
	return COMPARE((*(const struct command *const *)a)->order,
		       (*(const struct command *const *)b)->order);
}

static void print_overview(FILE *out)
{
	autovec VEC(const struct command *) commands = { 0 };

	registry_each(command, tierctl_commands)
		vec_push(&commands, *command);
	vec_sort(&commands, by_order);
	fputs("usage: tierctl COMMAND [ARGUMENT...]\n\n"
	      "tierd keeps the memory that services use in DRAM, and moves the rest to a slow\n"
	      "NUMA node or to swap. tierctl tells it which services to manage, and shows the\n"
	      "result. A SELECTOR names processes: unit=, cgroup=, pod=, comm= or pid=. An\n"
	      "assignment gives a selector's processes a QoS class.\n\n",
	      out);
	vec_each(command, &commands)
		fprintf(out, "  %-14s %s\n", (*command)->name, (*command)->summary);
	fputs("\n", out);
	print_flags(out, common_flags);
	fputs("\nExamples:\n"
	      "  tierctl scan\n"
	      "  tierctl set-qos unit=redis-server background\n"
	      "  tierctl set-qos pid=1234 latency-sensitive\n"
	      "  tierctl run background fast-max=2G -- ./nightly-job\n"
	      "  tierctl status\n"
	      "\n`tierctl help COMMAND` says more. Exits 1 on a refusal or failure, 2 on wrong "
	      "usage.\n",
	      out);
}

static void print_help(const struct command *command)
{
	printf("usage: tierctl %s %s\n\n%c%s.\n\n%s\n", command->name, command->arguments,
	       toupper((unsigned char)*command->summary), command->summary + 1, command->help);
	print_flags(stdout, command->flags);
	print_flags(stdout, common_flags);
}

static const struct command *find_command(const char *name)
{
	struct suggester suggester = { .given = name };
	struct error error;

	registry_each(command, tierctl_commands) {
		if (names_match(name, (*command)->name))
			return *command;
		suggester_offer(&suggester, (*command)->name);
	}
	suggester_explain(&suggester, "command", error.text, sizeof(error.text));
	die_of_usage("%s", error.text);
}

/* If **at is one of these flags, store its value, taking the next argument if need be. */
static bool take_flag(char ***at, const struct flag *flags, const char **values)
{
	for (int i = 0; i < MAX_FLAGS && flags[i].name; i++) {
		const char *rest =
			text_after(**at, "--") ? text_after(**at + 2, flags[i].name) : NULL;

		if (!rest || (*rest && *rest != '='))
			continue;
		if (*rest && !flags[i].value)
			die_of_usage("--%s takes no value", flags[i].name);
		if (*rest)
			values[i] = rest + 1;
		else if (flags[i].value)
			values[i] = *++*at;
		else
			values[i] = "";
		if (!values[i])
			die_of_usage("--%s needs a %s", flags[i].name, flags[i].value);
		return true;
	}
	return false;
}

/* Sorts the arguments in place. Returns whether help was asked for. */
static bool parse_arguments(char **arguments, struct invocation *invocation)
{
	const char *common[ARRAY_SIZE(common_flags)] = { 0 };
	bool help = false;

	invocation->words = arguments;
	for (char **at = arguments; *at && !invocation->rest; at++) {
		if (!strcmp(*at, "--"))
			invocation->rest = at + 1;
		else if (!strcmp(*at, "--help") || !strcmp(*at, "-h") ||
			 (!invocation->command && !strcmp(*at, "help")))
			help = true;
		else if (take_flag(&at, common_flags, common) ||
			 (invocation->command &&
			  take_flag(&at, invocation->command->flags, invocation->flags)))
			continue;
		else if (**at == '-' && (*at)[1])
			die_of_usage("unknown flag '%s'; see `tierctl help %s`", *at,
				     invocation->command ? invocation->command->name : "");
		else if (invocation->count && text_after(*at, "user=") &&
			 strchr(invocation->words[0], '='))
			invocation->user = text_after(*at, "user=");
		else if (invocation->command)
			invocation->words[invocation->count++] = *at;
		else
			invocation->command = find_command(*at);
	}
	invocation->json = common[0];
	invocation->socket = common[1];
	return help;
}

static int run_command(struct invocation *invocation)
{
	const struct command *command = invocation->command;

	if (invocation->count < command->least_words ||
	    (command->most_words >= 0 && invocation->count > command->most_words) ||
	    (invocation->rest && !strstr(command->arguments, " -- ")))
		die_of_usage("usage: tierctl %s %s", command->name, command->arguments);

	int status = command->run(invocation);

	tier_close(invocation->client);
	return status;
}

int main(int argc, char **argv)
{
	static struct invocation invocation;
	int status = EXIT_SUCCESS;

	setlocale(LC_CTYPE, "");
	if (argc == 2 && !strcmp(argv[1], "--version"))
		return puts("tierctl " TIERD_VERSION) < 0;

	/* It has to hold for mistakes in the arguments before it, too. */
	for (char **at = argv; *at && strcmp(*at, "--"); at++)
		errors_are_json |= !strcmp(*at, "--json");

	bool help = argc > 1 && parse_arguments(argv + 1, &invocation);

	if (invocation.command && help)
		print_help(invocation.command);
	else if (invocation.command)
		status = run_command(&invocation);
	else
		print_overview(help ? stdout : stderr);
	if (fflush(stdout) || ferror(stdout))
		die("cannot write the output: %m");
	return invocation.command || help ? status : EXIT_USAGE;
}
