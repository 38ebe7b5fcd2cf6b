#include "cli/replay/trace.h"

#include <ctype.h>
#include <math.h>

#include "common/text.h"

#define LONGEST_S (31 * 86400.0)

/* What matters in a trace is ASCII, so UTF-16 is read by leaving out its zero bytes. */
static int next_byte(const struct line *line, gzFile file)
{
	int byte;

	do
		byte = gzgetc(file);
	while (!byte && line->wide);
	return byte;
}

/* Up to the next line end of any kind. A line that is too long is cut. */
static bool fetch(struct line *line, gzFile file)
{
	size_t length = 0;
	int byte = next_byte(line, file);

	if (byte == '\n' && line->ending == '\r')
		byte = next_byte(line, file);
	for (; byte >= 0 && byte != '\n' && byte != '\r'; byte = next_byte(line, file))
		if (length < sizeof(line->text) - 1)
			line->text[length++] = byte ?: '?';
	line->text[length] = '\0';
	line->ending = MAX(byte, 0);
	return length || line->ending;
}

bool line_read(struct line *line, gzFile file)
{
	while (fetch(line, file)) {
		char *rest;

		line->number++;
		line->count = 0;
		for (char *word = strtok_r(line->text, " \t", &rest);
		     word && *word != '#' && line->count <= MOST_WORDS;
		     word = strtok_r(NULL, " \t", &rest))
			line->words[line->count++] = word;
		if (line->count)
			return true;
	}
	return false;
}

bool parse_address(const char *text, uint64_t *address)
{
	char *end;

	errno = 0;
	*address = strtoull(text, &end, strncasecmp(text, "0x", 2) ? 10 : 16);
	return isdigit((unsigned char)*text) && !*end && !errno;
}

static bool read_any(struct trace *trace, gzFile file, const struct trace_options *options,
		     struct error *error)
{
	char magic[sizeof(PERF_DATA_MAGIC)] = "";
	int length = gzread(file, magic, sizeof(magic) - 1);
	struct line line = { 0 };
	uint64_t number;

	if (length <= 0)
		return fail(error, "the file is empty");
	if (!strcmp(magic, PERF_DATA_MAGIC))
		return perf_data_read(trace, file, options, error);
	if (!strcmp(magic, "2ELIFREP"))
		return fail(error, "a perf.data from a big-endian machine cannot be read");
	line.wide = text_after(magic, "\xff\xfe") || text_after(magic, "\xfe\xff");

	int mark = line.wide ? 2 : text_after(magic, "\xef\xbb\xbf") ? 3 : 0;

	while (length > mark)
		gzungetc((unsigned char)magic[--length], file);
	if (line_read(&line, file)) {
		if (!strcmp(line.words[0], RECORDING_MAGIC))
			return recording_read(trace, file, &line, error);
		if (line.count >= 2 && parse_address(line.words[0], &number))
			return ramulator_read(trace, file, &line, options, error);
	}
	return fail(error, "not a tierd recording, a perf.data or a Ramulator CPU trace");
}

/* What the file system or the decompressor has to say comes before any reader's complaint. */
static bool was_read_whole(gzFile file, struct error *error)
{
	int code;

	gzerror(file, &code);
	if (code == Z_ERRNO)
		return fail(error, "%m");
	return code == Z_OK || fail(error, "the compressed data is %s",
				    code == Z_BUF_ERROR ? "truncated" : "damaged");
}

static bool is_usable(const struct trace *trace, struct error *error)
{
	if (!trace->samples.count)
		return fail(error, "the trace holds no samples");
	return trace->seconds <= LONGEST_S || fail(error, "the trace claims to last over a month");
}

bool trace_load(struct trace *trace, const char *path, const struct trace_options *options,
		struct error *error)
{
	gzFile file = strcmp(path, "-") ? gzopen(path, "rbe") : gzdopen(dup(STDIN_FILENO), "rb");
	struct error cause;

	*trace = (struct trace){ 0 };
	if (!file)
		return fail(error, "%s: %m", path);

	bool parsed = read_any(trace, file, options, &cause);
	bool loaded = was_read_whole(file, &cause) && parsed && is_usable(trace, &cause);

	gzclose(file);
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
