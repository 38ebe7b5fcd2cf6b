/* perf_data.c - samples with data addresses from `perf record -d` or `perf mem record`. */
#include <inttypes.h>
#include <math.h>

#include "cli/replay/trace.h"

/* All but the last are from perf's own file format, which no installed header describes. */
enum {
	PIPE_HEADER_SIZE = 16,
	RECORD_AUXTRACE = 71,
	RECORD_COMPRESSED = 81,
	RECORD_COMPRESSED2 = 83,
	READ_STEP = 1 << 20,
};

/* The file gives latencies in cycles, but not the clock's speed. */
#define ASSUMED_GHZ 2.5

struct section {
	uint64_t offset, size;
};

struct header {
	char magic[8];
	uint64_t size, event_size;
	struct section events, data;
};

struct event {
	struct perf_event_attr attributes;
	struct section ids;
};

struct load {
	uint64_t time_ns;
	uint32_t pid;
	struct sample sample;
};

struct reader {
	struct trace *trace;
	const struct trace_options *options;
	VEC(uint8_t) bytes;
	VEC(struct event) events;
	VEC(struct load) loads;
	uint64_t samples;
};

static void read_file(struct reader *reader, struct input *input)
{
	for (size_t got = 1; got; reader->bytes.count += got) {
		vec_reserve(&reader->bytes, reader->bytes.count + READ_STEP);
		got = input_read(input, reader->bytes.items + reader->bytes.count, READ_STEP);
	}
}

static bool holds(const struct reader *reader, struct section section)
{
	return section.offset <= reader->bytes.count &&
	       section.size <= reader->bytes.count - section.offset;
}

static bool read_events(struct reader *reader, const struct header *header)
{
	if (header->event_size < PERF_ATTR_SIZE_VER0 + sizeof(struct section))
		return false;
	for (uint64_t i = 0; i < header->events.size / header->event_size; i++) {
		const uint8_t *at =
			reader->bytes.items + header->events.offset + i * header->event_size;
		size_t size = header->event_size - sizeof(struct section);
		struct event event = { 0 };

		memcpy(&event.attributes, at, MIN(size, sizeof(event.attributes)));
		memcpy(&event.ids, at + size, sizeof(event.ids));
		if (!holds(reader, event.ids))
			return false;
		vec_push(&reader->events, event);
	}
	return reader->events.count;
}

/* perf keeps the id at the same place in every event's samples. */
static const struct event *event_of(const struct reader *reader, const void *body, size_t size)
{
	struct perf_event_attr head = reader->events.items[0].attributes;
	struct perf_sample sample;

	head.sample_type &= PERF_SAMPLE_IDENTIFIER | PERF_SAMPLE_IP | PERF_SAMPLE_TID |
			    PERF_SAMPLE_TIME | PERF_SAMPLE_ADDR | PERF_SAMPLE_ID;
	if (head.sample_type & PERF_SAMPLE_IDENTIFIER)
		head.sample_type = PERF_SAMPLE_IDENTIFIER;
	if (reader->events.count > 1 && perf_sample_parse(&sample, &head, body, size))
		vec_each(event, &reader->events)
			for (uint64_t at = 0; at + sizeof(sample.id) <= event->ids.size;
			     at += sizeof(sample.id))
				if (!memcmp(reader->bytes.items + event->ids.offset + at,
					    &sample.id, sizeof(sample.id)))
					return event;
	return reader->events.items;
}

/* How many events the sample stands for. */
static double period_of(const struct perf_sample *sample, const struct perf_event_attr *event)
{
	if (sample->period)
		return sample->period;
	/* The same field then holds a frequency. */
	if (event->freq)
		return 1;
	return MAX(event->sample_period, 1);
}

static bool take_sample(struct reader *reader, const void *body, size_t size)
{
	const struct perf_event_attr *event = &event_of(reader, body, size)->attributes;
	struct perf_sample sample;

	if (!perf_sample_parse(&sample, event, body, size))
		return false;
	reader->samples++;
	if (!sample.address || sample.address >= USER_ADDRESS_END ||
	    perf_load_source(sample.data_source) == LOAD_NONE)
		return true;

	double period = period_of(&sample, event);
	double latency_ns = sample.latency_cycles ? sample.latency_cycles / ASSUMED_GHZ
						  : reader->options->fast_ns;

	/* A load that a cache served would be no slower in another tier, but it shows a page. */
	if (perf_load_source(sample.data_source) == LOAD_CACHE)
		latency_ns = 0;
	vec_push(&reader->loads, (struct load){ sample.time_ns,
						sample.pid,
						{ sample.address, period * latency_ns } });
	return true;
}

static uint64_t word_at(const uint8_t *body, size_t size, size_t index)
{
	uint64_t word = 0;

	if (size >= (index + 1) * sizeof(word))
		memcpy(&word, body + index * sizeof(word), sizeof(word));
	return word;
}

static bool read_records(struct reader *reader, struct section data, struct error *error)
{
	struct perf_event_header record;

	for (uint64_t at = data.offset, end = at + data.size; at < end; at += record.size) {
		record.size = 0;
		if (end - at >= sizeof(record))
			memcpy(&record, reader->bytes.items + at, sizeof(record));
		if (record.size < sizeof(record) || record.size > end - at)
			return fail(error, "the perf.data is damaged at byte %" PRIu64, at);

		const uint8_t *body = reader->bytes.items + at + sizeof(record);
		size_t size = record.size - sizeof(record);

		if (record.type == PERF_RECORD_SAMPLE && !take_sample(reader, body, size))
			return fail(error, "the perf.data has a damaged sample at byte %" PRIu64,
				    at);
		if (record.type == RECORD_COMPRESSED || record.type == RECORD_COMPRESSED2)
			return fail(error, "the perf.data is compressed; record it without -z");
		if (record.type == PERF_RECORD_LOST)
			reader->trace->lost += word_at(body, size, 1);
		if (record.type == PERF_RECORD_LOST_SAMPLES)
			reader->trace->lost += word_at(body, size, 0);
		reader->trace->throttled += record.type == PERF_RECORD_THROTTLE;
		/* Its data follows it, and is not part of its size. */
		if (record.type == RECORD_AUXTRACE)
			at += MIN(word_at(body, size, 0), end - at);
	}
	return true;
}

static int by_process_and_time(const void *left, const void *right)
{
	const struct load *a = left, *b = right;

	if (a->pid != b->pid)
		return COMPARE(a->pid, b->pid);
	return COMPARE(a->time_ns, b->time_ns);
}

/* Addresses mean something only within one process. */
static bool choose_process(struct reader *reader, struct error *error)
{
	struct trace *trace = reader->trace;
	const struct load *loads = reader->loads.items, *chosen = NULL;
	size_t count = 0;

	vec_sort(&reader->loads, by_process_and_time);
	for (size_t first = 0, end = 0; first < reader->loads.count; first = end) {
		while (end < reader->loads.count && loads[end].pid == loads[first].pid)
			end++;
		if (reader->options->pid && loads[first].pid != reader->options->pid)
			continue;
		if (end - first > count) {
			chosen = &loads[first];
			count = end - first;
		}
	}
	if (!chosen)
		return fail(error, "the perf.data has no data addresses of pid %u",
			    reader->options->pid);
	trace->pid = chosen->pid;

	/* Without times, the samples are taken to fill one second. */
	uint64_t span_ns = chosen[count - 1].time_ns - chosen->time_ns;

	for (size_t i = 0; i < count; i++) {
		double at_s =
			span_ns ? (chosen[i].time_ns - chosen->time_ns) / 1e9 : (double)i / count;

		vec_push(&trace->samples, (struct timed_sample){ at_s, chosen[i].sample });
	}
	trace->busy_s = trace->seconds = span_ns ? span_ns / 1e9 : 1;
	return true;
}

static bool parse(struct reader *reader, struct error *error)
{
	struct header header = { 0 };

	memcpy(&header, reader->bytes.items, MIN(sizeof(header), reader->bytes.count));
	if (header.size == PIPE_HEADER_SIZE)
		return fail(error, "the perf.data was written to a pipe; record it to a file");
	if (reader->bytes.count < sizeof(header) || !holds(reader, header.events) ||
	    !holds(reader, header.data))
		return fail(error, "the perf.data is truncated");
	if (!header.data.size)
		return fail(error, "the perf.data is empty, or perf was killed while writing it");
	if (!read_events(reader, &header))
		return fail(error, "the perf.data is damaged: it describes no events");
	if (!read_records(reader, header.data, error))
		return false;
	if (!reader->loads.count)
		return fail(error,
			    "none of its %" PRIu64 " samples has a data address (%" PRIu64
			    " more were lost, and it was throttled %" PRIu64
			    " times); record with `perf record -d` or `perf mem record`",
			    reader->samples, reader->trace->lost, reader->trace->throttled);
	return choose_process(reader, error);
}

bool perf_data_read(struct trace *trace, struct input *input, const struct trace_options *options,
		    struct error *error)
{
	struct reader reader = { .trace = trace, .options = options };

	trace->format = "perf";
	read_file(&reader, input);

	bool parsed = parse(&reader, error);

	vec_free(&reader.bytes);
	vec_free(&reader.events);
	vec_free(&reader.loads);
	return parsed;
}
