#include "common/perf_sample.h"

#include <string.h>

/* Reads past the end set `overrun` and give zeros, so the parser checks only once, at its end. */
struct cursor {
	const uint8_t *at;
	size_t left;
	bool overrun;
};

/* Steps over `count` items, and returns where they start. */
static const uint8_t *skip(struct cursor *cursor, uint64_t count, size_t size)
{
	const uint8_t *start = cursor->at;

	if (count > cursor->left / size) {
		cursor->overrun = true;
		cursor->left = 0;
		return NULL;
	}
	cursor->at += count * size;
	cursor->left -= count * size;
	return start;
}

/* The next word if the field is present; otherwise 0. */
static uint64_t word_if(struct cursor *cursor, uint64_t present)
{
	const uint8_t *start = present ? skip(cursor, 1, sizeof(uint64_t)) : NULL;
	uint64_t word = 0;

	if (start)
		memcpy(&word, start, sizeof(word));
	return word;
}

static void skip_counts(struct cursor *cursor, uint64_t format)
{
	enum {
		FORMAT_LOST = 1 << 4 /* from Linux 6.0 */
	};
	uint64_t events = format & PERF_FORMAT_GROUP ? word_if(cursor, true) : 1;

	word_if(cursor, format & PERF_FORMAT_TOTAL_TIME_ENABLED);
	word_if(cursor, format & PERF_FORMAT_TOTAL_TIME_RUNNING);
	skip(cursor, events,
	     sizeof(uint64_t) * (1 + !!(format & PERF_FORMAT_ID) + !!(format & FORMAT_LOST)));
}

static void take_raw(struct cursor *cursor, struct perf_sample *sample)
{
	const uint8_t *size = skip(cursor, 1, sizeof(sample->raw_size));

	if (size)
		memcpy(&sample->raw_size, size, sizeof(sample->raw_size));
	sample->raw = skip(cursor, sample->raw_size, 1);
}

static void skip_context(struct cursor *cursor, const struct perf_event_attr *event)
{
	enum {
		BRANCH_COUNTERS = 1 << 19 /* from Linux 6.8 */
	};

	if (event->sample_type & PERF_SAMPLE_BRANCH_STACK) {
		uint64_t branches = word_if(cursor, true);

		word_if(cursor, event->branch_sample_type & PERF_SAMPLE_BRANCH_HW_INDEX);
		skip(cursor, branches, sizeof(struct perf_branch_entry));
		if (event->branch_sample_type & BRANCH_COUNTERS)
			skip(cursor, branches, sizeof(uint64_t));
	}
	if (word_if(cursor, event->sample_type & PERF_SAMPLE_REGS_USER))
		skip(cursor, __builtin_popcountll(event->sample_regs_user), sizeof(uint64_t));

	uint64_t stack = word_if(cursor, event->sample_type & PERF_SAMPLE_STACK_USER);

	skip(cursor, stack, 1);
	word_if(cursor, stack);
}

/* The fields come in the order of perf_event_open(2), which is not that of their bits. */
bool perf_sample_parse(struct perf_sample *sample, const struct perf_event_attr *event,
		       const void *body, size_t size)
{
	struct cursor cursor = { body, size, false };
	uint64_t type = event->sample_type;

	*sample = (struct perf_sample){ .id = word_if(&cursor, type & PERF_SAMPLE_IDENTIFIER) };
	sample->ip = word_if(&cursor, type & PERF_SAMPLE_IP);

	uint64_t task = word_if(&cursor, type & PERF_SAMPLE_TID);

	sample->pid = task;
	sample->tid = task >> 32;
	sample->time_ns = word_if(&cursor, type & PERF_SAMPLE_TIME);
	sample->address = word_if(&cursor, type & PERF_SAMPLE_ADDR);
	sample->id |= word_if(&cursor, type & PERF_SAMPLE_ID);
	word_if(&cursor, type & PERF_SAMPLE_STREAM_ID);
	word_if(&cursor, type & PERF_SAMPLE_CPU);
	sample->period = word_if(&cursor, type & PERF_SAMPLE_PERIOD);
	if (type & PERF_SAMPLE_READ)
		skip_counts(&cursor, event->read_format);
	skip(&cursor, word_if(&cursor, type & PERF_SAMPLE_CALLCHAIN), sizeof(uint64_t));
	if (type & PERF_SAMPLE_RAW)
		take_raw(&cursor, sample);
	skip_context(&cursor, event);
	/* In both forms of the weight, the load's latency is the low half. */
	sample->latency_cycles = word_if(&cursor, type & PERF_SAMPLE_WEIGHT_TYPE);
	sample->data_source = word_if(&cursor, type & PERF_SAMPLE_DATA_SRC);
	return !cursor.overrun;
}

/* On older kernels, these flags are all that AMD gives for DRAM. */
static enum load_source by_legacy_flags(unsigned level)
{
	if (!(level & PERF_MEM_LVL_HIT))
		return LOAD_UNKNOWN;
	if (level & PERF_MEM_LVL_LOC_RAM)
		return LOAD_LOCAL_DRAM;
	if (level & (PERF_MEM_LVL_REM_RAM1 | PERF_MEM_LVL_REM_RAM2))
		return LOAD_REMOTE_DRAM;
	return level & (PERF_MEM_LVL_IO | PERF_MEM_LVL_UNC) ? LOAD_NONE : LOAD_CACHE;
}

enum load_source perf_load_source(uint64_t data_source)
{
	enum {
		LEVEL_CXL = 9 /* from Linux 6.1 */
	};
	union perf_mem_data_src source = { .val = data_source };

	if (source.mem_op & (PERF_MEM_OP_STORE | PERF_MEM_OP_PFETCH) &&
	    !(source.mem_op & PERF_MEM_OP_LOAD))
		return LOAD_NONE;
	switch (source.mem_lvl_num) {
	case PERF_MEM_LVLNUM_RAM:
		return source.mem_remote ? LOAD_REMOTE_DRAM : LOAD_LOCAL_DRAM;
	case LEVEL_CXL:
	case PERF_MEM_LVLNUM_PMEM:
		return LOAD_EXPANDER;
	case 0:
	case PERF_MEM_LVLNUM_NA:
		return by_legacy_flags(source.mem_lvl);
	default:
		/* Before Skylake, a shared line from remote DRAM has the number of L3. */
		if (by_legacy_flags(source.mem_lvl) == LOAD_REMOTE_DRAM)
			return LOAD_REMOTE_DRAM;
		/* Intel names the last cache, with the miss flag, when it knows no more. */
		return source.mem_lvl & PERF_MEM_LVL_MISS ? LOAD_UNKNOWN : LOAD_CACHE;
	}
}
