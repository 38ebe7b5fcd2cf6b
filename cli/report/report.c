#include "cli/json.h"
#include "cli/private_file.h"
#include "cli/quantity.h"
#include "cli/report/page.h"
#include "cli/view/moment.h"
#include "common/clock.h"

/* Long enough for a busy process to give some thousands of samples, and short enough to wait. */
enum {
	DEFAULT_SECONDS = 10
};

/* Returns where to say that it is done, which is not after the page itself. */
static FILE *save(const char *path, const char *page, size_t size)
{
	struct private_file file;

	private_file_open(&file, path, true);

	FILE *out = fdopen(dup(file.fd), "w");

	if (!out || fwrite(page, 1, size, out) != size || fclose(out))
		private_file_fail(&file);
	private_file_commit(&file);
	return file.is_stdout ? stderr : stdout;
}

/* The caller chose and opened this file, so it is not refused. */
static void print(const char *page, size_t size)
{
	if (!make_private(STDOUT_FILENO))
		fputs("tierctl: the page shows addresses, and others can read its file\n", stderr);
	fwrite(page, 1, size, stdout);
}

/* "-" is standard output. */
static const char *output_path(const struct invocation *invocation)
{
	const char *given = flag_value(invocation, "output");

	if (given)
		return given;
	if (isatty(STDOUT_FILENO) || invocation->json)
		return "tierd-report.html";
	return "-";
}

static int run(struct invocation *invocation)
{
	const char *path = output_path(invocation);
	bool to_file = strcmp(path, "-");
	int64_t yesterday_ms = unix_time_ms() - SECONDS_PER_DAY * INT64_C(1000);
	struct target target;
	const struct page_options options = {
		.selector = parse_target(invocation, &target),
		.seconds = flag_seconds(invocation, "duration", DEFAULT_SECONDS, SECONDS_PER_DAY),
		.since_ms = flag_moment(invocation, "since", yesterday_ms),
		.with_processes = flag_value(invocation, "processes") != NULL,
	};
	autofree char *page = NULL;
	size_t size;

	if (to_file)
		private_file_check(path, true);
	else if (invocation->json)
		die_of_usage("with --json the page needs a file of its own");

	FILE *out = open_memstream(&page, &size);

	if (out)
		write_page(out, invocation, &options);
	if (!out || fclose(out))
		die("out of memory");
	if (!to_file) {
		print(page, size);
		return EXIT_SUCCESS;
	}

	FILE *messages = save(path, page, size);

	if (invocation->json)
		json_print(json_pack("{so?sI}", "path", json_string(path), "size_bytes",
				     (json_int_t)size));
	else
		fprintf(messages, "Wrote %s (%s).\n", path, format_size(size).text);
	return EXIT_SUCCESS;
}

static const struct command report_command = {
	.name = "report",
	.arguments = "[SELECTOR]",
	.summary = "write an HTML page with charts of each service",
	.help = "The page lists the services and their warnings. For each of the eight largest,\n"
		"it charts its memory in each tier over time, a heat map of a busy process, and\n"
		"the slowdown that less DRAM would cause. The heat maps are recorded while the\n"
		"command runs. The page needs no other file and no network.\n"
		"\nExample:\n"
		"  tierctl report unit=redis-server --duration 1m --output redis.html\n",
	.order = 34,
	.most_words = 1,
	.flags = { { "output", "FILE",
		     "default: tierd-report.html, or standard output if redirected" },
		   { "duration", "TIME", "record the heat maps for this long; default: 10s" },
		   { "since", "WHEN", "show placement from then on; default: 1d" },
		   { "processes", NULL, "also list each service's processes" } },
	.run = run,
};
REGISTER_COMMAND(report_command);
