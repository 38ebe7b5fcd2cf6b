/* recording.c - reading what `tierctl record` writes. The format is in docs/analysis.md. */
#include <inttypes.h>

#include "cli/replay/trace.h"
#include "common/units.h"

/* Anything beyond these is taken for damage. */
#define MAX_STALL_NS 1e12
#define MAX_BUSY_S 1e9
#define MAX_RANGE_BYTES (UINT64_C(1) << 44)

struct reader {
	struct trace *trace;
	double round_start_s;
	size_t round_first;
};

/* The file keeps a round's samples in order but without times, so they are spread evenly. */
static void end_round(struct reader *reader)
{
	struct trace *trace = reader->trace;
	size_t count = trace->samples.count - reader->round_first;

	for (size_t i = 0; i < count; i++)
		trace->samples.items[reader->round_first + i].at_s =
			reader->round_start_s +
			(trace->seconds - reader->round_start_s) * (i + 0.5) / count;
	reader->round_first = trace->samples.count;
	reader->round_start_s = trace->seconds;
}

static bool read_round(struct reader *reader, char *const *words)
{
	double seconds, busy_s;

	if (!parse_number(words[1], &seconds) || !parse_number(words[2], &busy_s) || seconds <= 0 ||
	    busy_s < 0 || busy_s > MAX_BUSY_S)
		return false;
	end_round(reader);
	reader->trace->seconds += seconds;
	reader->trace->busy_s += busy_s;
	return true;
}

static bool read_resident(struct reader *reader, char *const *words)
{
	uint64_t start, end;

	if (!parse_address(words[1], &start) || !parse_address(words[2], &end) || end <= start ||
	    end > USER_ADDRESS_END || end - start > MAX_RANGE_BYTES)
		return false;
	vec_push(&reader->trace->arrivals,
		 (struct arrival){ reader->round_start_s, start >> PAGE_SHIFT,
				   howmany(end, PAGE_BYTES) - (start >> PAGE_SHIFT) });
	return true;
}

static bool read_sample(struct reader *reader, char *const *words)
{
	uint64_t address;
	double stall_ns;

	if (!parse_address(words[0], &address) || !parse_number(words[1], &stall_ns) ||
	    address >= USER_ADDRESS_END || stall_ns < 0 || stall_ns > MAX_STALL_NS ||
	    reader->trace->seconds <= 0)
		return false;
	vec_push(&reader->trace->samples, (struct timed_sample){ .sample = { address, stall_ns } });
	return true;
}

static bool read_line(struct reader *reader, const struct line *line)
{
	char *const *words = line->words;
	uint64_t number;

	if (line->count == 3 && !strcmp(words[0], "round"))
		return read_round(reader, words);
	if (line->count == 3 && !strcmp(words[0], "resident"))
		return read_resident(reader, words);
	if (line->count != 2)
		return false;
	if (!strcmp(words[0], "source")) {
		reader->trace->by_time = !strcmp(words[1], "timer");
		return true;
	}
	if (!strcmp(words[0], "lost") && parse_u64(words[1], &number)) {
		reader->trace->lost += number;
		return true;
	}
	return read_sample(reader, words);
}

static bool read_end(struct reader *reader, struct input *input, struct line *line,
		     struct error *error)
{
	uint64_t count;

	end_round(reader);
	if (line->count != 2 || !parse_u64(line->words[1], &count) ||
	    count != reader->trace->samples.count)
		return fail(error,
			    "the recording is truncated or damaged: its last line does not "
			    "count the %zu samples before it",
			    reader->trace->samples.count);
	if (line_read(line, input))
		return fail(error, "line %" PRIu64 " follows the end of the recording",
			    line->number);
	return true;
}

bool recording_read(struct trace *trace, struct input *input, struct line *line,
		    struct error *error)
{
	struct reader reader = { .trace = trace };
	uint64_t version;

	trace->format = "recording";
	if (line->count != 2 || !parse_u64(line->words[1], &version) || !version)
		return fail(error, "the recording is truncated or damaged: it has no version");
	if (version > RECORDING_VERSION)
		return fail(error,
			    "the recording is from a newer tierd (format %" PRIu64
			    "; this one reads up to %d)",
			    version, RECORDING_VERSION);
	while (line_read(line, input)) {
		if (!strcmp(line->words[0], "end"))
			return read_end(&reader, input, line, error);
		if (!line->ending)
			break;
		if (!read_line(&reader, line))
			return fail(error, "line %" PRIu64 " of the recording is damaged",
				    line->number);
	}
	return fail(error, "the recording is truncated: it stops at line %" PRIu64, line->number);
}
