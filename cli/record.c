/* record.c - `tierctl record`: writes the samples that tierd streams, as docs/analysis.md lays out.
 */
#include <inttypes.h>
#include <zlib.h>

#include "cli/json.h"
#include "cli/private_file.h"
#include "cli/quantity.h"
#include "cli/replay/trace.h"
#include "cli/view/terminal.h"
#include "tierd/v1/analysis.pb-c.h"

enum {
	DEFAULT_DURATION_S = 30,
	MAX_DURATION_S = 7 * 86400,
	/* The longest that Ctrl-C can go unnoticed. */
	POLL_MS = 200,
};

/* The rounds' lengths add up to a hair less than a whole duration, which must not cost one more. */
#define DURATION_TOLERANCE 0.999

struct recording {
	const char *path;
	struct private_file output;
	gzFile file;
	char source[32];
	double seconds;
	uint64_t samples, lost;
};

static void create_file(struct recording *recording, bool force)
{
	const char *suffix = strrchr(recording->path, '.') ?: "";

	private_file_open(&recording->output, recording->path, force);
	/* zlib closes the descriptor that it is given. "T" makes it write plain text. */
	recording->file = gzdopen(dup(recording->output.fd), strcmp(suffix, ".gz") ? "wT" : "w3");
	if (!recording->file)
		private_file_fail(&recording->output);
	gzprintf(recording->file, "%s %d\n", RECORDING_MAGIC, RECORDING_VERSION);
}

static void write_round(struct recording *recording, const Tierd__V1__RecordedRound *round)
{
	gzFile file = recording->file;
	size_t count = MIN(round->n_addresses, round->n_stall_ns);

	if (*round->source && strcmp(round->source, recording->source)) {
		snprintf(recording->source, sizeof(recording->source), "%s", round->source);
		gzprintf(file, "source %s\n", recording->source);
	}
	gzprintf(file, "round %.6f %.6f\n", round->seconds, round->busy_seconds);
	for (size_t i = 0; i + 1 < round->n_resident; i += 2)
		gzprintf(file, "resident 0x%" PRIx64 " 0x%" PRIx64 "\n", round->resident[i],
			 round->resident[i + 1]);
	if (round->lost_samples)
		gzprintf(file, "lost %" PRIu64 "\n", round->lost_samples);
	for (size_t i = 0; i < count; i++)
		gzprintf(file, "0x%" PRIx64 " %.0f\n", round->addresses[i], round->stall_ns[i]);
	if (gzflush(file, Z_SYNC_FLUSH) != Z_OK)
		private_file_fail(&recording->output);
	recording->seconds += round->seconds;
	recording->samples += count;
	recording->lost += round->lost_samples;
}

/* The file is made only once there is something to put in it. Returns false if the call failed. */
static bool follow(struct invocation *invocation, struct recording *recording, double duration_s)
{
	while (!was_interrupted() && recording->seconds < duration_s * DURATION_TOLERANCE) {
		const void *bytes;
		size_t size;
		enum tier_status status =
			tier_receive(connection(invocation), POLL_MS, &bytes, &size);

		if (status == TIER_DEADLINE_EXCEEDED)
			continue;
		invocation->status = status;
		if (status || !bytes)
			return !status;

		autoreply Tierd__V1__RecordedRound *round =
			tierd__v1__recorded_round__unpack(NULL, size, bytes);

		if (!round)
			die("tierd's reply cannot be read");
		if (!recording->file)
			create_file(recording, flag_value(invocation, "force"));
		write_round(recording, round);
	}
	return true;
}

static void start_stream(struct invocation *invocation)
{
	Tierd__V1__RecordRequest message = TIERD__V1__RECORD_REQUEST__INIT;
	struct target target;

	message.selector = parse_target(invocation, &target);
	subscribe(invocation, "Analysis/Record", &message.base);
}

static int run(struct invocation *invocation)
{
	struct recording recording = { .path = invocation->words[1] };
	double duration_s =
		flag_seconds(invocation, "duration", DEFAULT_DURATION_S, MAX_DURATION_S);

	start_stream(invocation);
	private_file_check(recording.path, flag_value(invocation, "force"));
	catch_interrupts();

	bool followed = follow(invocation, &recording, duration_s);

	if (!recording.file) {
		check_call(invocation, invocation->status);
		die("nothing was recorded: it ended within the first round");
	}
	gzprintf(recording.file, "end %" PRIu64 "\n", recording.samples);
	if (gzclose(recording.file) != Z_OK)
		private_file_fail(&recording.output);
	/* Part of what was asked for is not worth the old file, so both are kept. */
	if (!followed && *recording.output.draft)
		die_of_status(invocation->status, "%s; %s is as it was, and %s holds the first %s",
			      tier_error(invocation->client), recording.path,
			      recording.output.draft, format_duration(recording.seconds).text);
	private_file_commit(&recording.output);
	if (!followed)
		die_of_status(invocation->status, "%s; %s holds the first %s",
			      tier_error(invocation->client), recording.path,
			      format_duration(recording.seconds).text);
	if (invocation->json)
		json_print(json_pack("{ss sf sI sI}", "source", recording.source, "seconds",
				     recording.seconds, "samples", (json_int_t)recording.samples,
				     "lost_samples", (json_int_t)recording.lost));
	else
		fprintf(recording.output.is_stdout ? stderr : stdout,
			"Wrote %" PRIu64 " samples over %.0f s to %s.\n", recording.samples,
			recording.seconds, recording.path);
	return EXIT_SUCCESS;
}

static const struct command record = {
	.name = "record",
	.arguments = "SELECTOR FILE",
	.summary = "write a process's or service's samples to a file, for replay",
	.help = "Records a managed process or service until the time is up, it is no longer "
		"managed,\n"
		"or you press Ctrl-C. pid= means that process, and any other selector its "
		"service.\n"
		"A name that ends in .gz is compressed. Only you can read the file.\n"
		"\nExamples:\n"
		"  tierctl record pid=1234 redis.rec --duration 2m\n"
		"  tierctl record unit=postgresql postgres.rec.gz\n",
	.order = 41,
	.least_words = 2,
	.most_words = 2,
	.flags = { { "duration", "TIME", "default: 30s" },
		   { "force", NULL, "replace the file if it exists" } },
	.run = run,
};
REGISTER_COMMAND(record);
