#include "cli/replay/trace.h"

#include <math.h>

#include "common/text.h"

/* A replay takes a round for each second, so a damaged length must not pass. */
#define MAX_SECONDS (31 * 86400.0)
/* Enough to recognise any format; the mark of tar comes last. */
#define HEAD_BYTES 512

/* Archives and compressions that are not read, so that the refusal can name them. */
static const char *archive_type(const char *head)
{
	static const struct {
		size_t offset;
		const char *magic, *name;
	} types[] = {
		{ 0, "BZh", "bzip2" },	   { 0, "\x04\x22\x4d\x18", "lz4" }, { 0, "PK\3\4", "zip" },
		{ 0, "7z\xbc\xaf", "7z" }, { 257, "ustar", "tar" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(types); i++)
		if (text_after(head + types[i].offset, types[i].magic))
			return types[i].name;
	return NULL;
}

static bool read_any(struct trace *trace, struct input *input, const struct trace_options *options,
		     struct error *error)
{
	char head[HEAD_BYTES + 1] = "";
	struct line line;
	uint64_t number;

	if (!input_peek(input, head, HEAD_BYTES))
		return fail(error, "the file is empty");
	if (text_after(head, PERF_DATA_MAGIC))
		return perf_data_read(trace, input, options, error);
	if (text_after(head, "2ELIFREP"))
		return fail(error, "a perf.data from a big-endian machine cannot be read");
	if (line_read_first(&line, input)) {
		if (!strcmp(line.words[0], RECORDING_MAGIC))
			return recording_read(trace, input, &line, error);
		if (line.count >= 2 && parse_address(line.words[0], &number))
			return ramulator_read(trace, input, &line, options, error);
	}
	if (archive_type(head))
		return fail(error, "this is a %s file; unpack it first", archive_type(head));
	return fail(error, "not a tierd recording, a perf.data or a Ramulator CPU trace");
}

static bool is_usable(const struct trace *trace, struct error *error)
{
	if (!trace->samples.count)
		return fail(error, "the trace holds no samples");
	if (trace->seconds <= MAX_SECONDS)
		return true;
	return fail(error, "the trace claims to last over a month");
}

bool trace_load(struct trace *trace, const char *path, const struct trace_options *options,
		struct error *error)
{
	struct input *input = input_open(path);
	struct error cause;

	*trace = (struct trace){ 0 };
	if (!input)
		return fail(error, "%s: %m", path);

	bool parsed = read_any(trace, input, options, &cause);
	/* What the file system or the decompressor has to say replaces any reader's complaint. */
	bool loaded = input_close(input, &cause) && parsed && is_usable(trace, &cause);

	if (!loaded) {
		trace_free(trace);
		return fail(error, "%s: %s", path, cause.text);
	}
	trace->busy_s = fmax(trace->busy_s, fmax(trace_stall_ns(trace), 1) / 1e9);
	return true;
}

void trace_free(struct trace *trace)
{
	vec_free(&trace->samples);
	vec_free(&trace->arrivals);
}

void trace_stretch(struct trace *trace, double seconds)
{
	double factor = seconds / trace->seconds;

	vec_each(timed, &trace->samples) {
		timed->at_s *= factor;
		timed->sample.stall_ns *= factor;
	}
	vec_each(arrival, &trace->arrivals)
		arrival->at_s *= factor;
	trace->busy_s *= factor;
	trace->seconds = seconds;
}

double trace_stall_ns(const struct trace *trace)
{
	double stall_ns = 0;

	vec_each(timed, &trace->samples)
		stall_ns += timed->sample.stall_ns;
	return stall_ns;
}
