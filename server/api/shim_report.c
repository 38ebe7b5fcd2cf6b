#include "server/api/shim_report.h"

#include <math.h>

#include "common/arena.h"
#include "common/clock.h"
#include "common/text.h"
#include "policies/heat/evidence.h"
#include "server/workload/workloads.h"

enum {
	/* Of a shim's summary. More shows more, and every status reply carries it for each shim. */
	MAX_HEAPS = 16,
	MAX_TYPES = 256,
	MAX_WARNINGS = 8,
	NAME_BYTES = 128,
	WARNING_BYTES = 400,
	ASSURED_BYTES = 128 << 10, /* of ranges: as many as libtier sends at once always pass */
	UNPACK_NS = 200,	   /* what a range has cost before it gets here: an allowance */
};

struct reported_range {
	uint64_t page, end;
	int temperature;
};

typedef VEC(struct reported_range) reported_range_list;

struct report_intake {
	struct process *process;
	void (*finished)(void *context, uint64_t refused); /* NULL once closed */
	void *context;
	bool busy, paused;

	/* A report that names memory we do not know of waits for a fresh look at the mappings. */
	struct job job;
	mapping_list mappings;
	int64_t reading_ns;

	struct task task;
	struct layout *layout;
	reported_range_list ranges;
	struct charge heap; /* for those */
	size_t next;
	uint64_t page; /* at which the next range goes on; 0 if it has not been begun */
	uint64_t allowance, refused;
};

/* Returns how many ranges were nonsense. */
static uint64_t read_ranges(const Tierd__V1__Report *report, reported_range_list *ranges)
{
	ranges->count = 0;
	for (size_t i = 0; i < report->n_ranges; i++) {
		const Tierd__V1__Range *range = report->ranges[i];
		bool idle = !range->unknown && !range->temperature;
		uint64_t end;

		if (__builtin_add_overflow(range->start, range->length, &end) || end > INT64_MAX ||
		    range->temperature > TEMPERATURE_MAX)
			continue;

		/* A page is idle only if all of it is, and in use if any of it is. */
		uint64_t first = idle ? range->start + PAGE_BYTES - 1 : range->start;
		uint64_t last = idle ? end : end + PAGE_BYTES - 1;
		struct reported_range pages = { .page = first >> PAGE_SHIFT,
						.end = range->length ? last >> PAGE_SHIFT : 0,
						.temperature = (int)range->temperature };

		if (range->unknown)
			pages.temperature = TEMPERATURE_UNKNOWN;
		vec_push(ranges, pages);
	}
	return report->n_ranges - ranges->count;
}

/* Memory that has been unmapped may still be withdrawn. */
static bool is_own(const struct reported_range *range, const mapping_list *mappings)
{
	return range->temperature == TEMPERATURE_UNKNOWN ||
	       mappings_cover(mappings, range->page, range->end);
}

static bool is_covered(const reported_range_list *ranges, const mapping_list *mappings)
{
	vec_each(range, ranges)
		if (!is_own(range, mappings))
			return false;
	return true;
}

/* Address space is free, so a report's cost is bounded by the memory that could back it. */
static uint64_t allowance_on(const struct host *host)
{
	return 4 * ((topology_total_bytes(&host->topology, PLACE_FAST) +
		     topology_total_bytes(&host->topology, PLACE_SLOW) + host->swap.total_bytes) /
		    PAGE_BYTES);
}

static void end_range(struct report_intake *intake, bool refused)
{
	intake->refused += refused;
	intake->next++;
	intake->page = 0;
}

/* The part of the next range that lies in one block. */
static void apply_piece(struct report_intake *intake)
{
	const struct reported_range *range = &intake->ranges.items[intake->next];
	struct space *space = &intake->process->space;
	uint64_t pages = subtract_or_zero(range->end, range->page);

	if (!intake->page &&
	    (pages > intake->allowance || !is_own(range, &intake->layout->mappings))) {
		end_range(intake, true);
		return;
	}

	uint64_t page = intake->page ?: range->page;
	uint64_t count = MIN(subtract_or_zero(range->end, page), BLOCK_PAGES - page % BLOCK_PAGES);

	if (count && range->temperature != TEMPERATURE_UNKNOWN && !space_may_cover(space, page)) {
		end_range(intake, true);
		return;
	}
	heatmap_note_report(space->map, page, count, range->temperature);
	intake->allowance -= count;
	intake->page = page + count;
	if (intake->page >= range->end)
		end_range(intake, false);
}

static void charge_time(const struct report_intake *intake, int64_t ns)
{
	quota_add(&intake->process->workloads->quotas->report_ns, intake->process->real_uid, ns);
}

/* A stuck process could keep its report waiting for ever. */
static void charge_heap(struct report_intake *intake)
{
	struct process *process = intake->process;
	struct quota *heap = &process->workloads->quotas->heap;

	if (intake->ranges.count * sizeof(*intake->ranges.items) >
	    quota_room(heap, process->real_uid) + ASSURED_BYTES) {
		intake->refused += intake->ranges.count;
		vec_free(&intake->ranges);
	}
	charge_set(&intake->heap, heap, process->real_uid,
		   intake->ranges.count * sizeof(*intake->ranges.items));
}

static void drop_ranges(struct report_intake *intake)
{
	vec_free(&intake->ranges);
	charge_heap(intake);
	layout_put(take_pointer(intake->layout));
}

static void apply_slice(struct task *task)
{
	struct report_intake *intake = container_of(task, struct report_intake, task);
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID),
		deadline_ns = monotonic_ns() + LOOP_SLICE_NS;

	intake->busy = false;
	if (!intake->finished) {
		report_intake_close(intake);
		return;
	}
	intake->paused = quota_is_spent(&intake->process->workloads->quotas->report_ns,
					intake->process->real_uid);
	if (intake->paused)
		return;
	while (intake->next < intake->ranges.count && monotonic_ns() < deadline_ns)
		apply_piece(intake);
	intake->process->space.curve_is_stale = true;
	charge_time(intake, clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns);
	if (intake->next < intake->ranges.count) {
		intake->busy = true;
		loop_post(intake->process->workloads->loop, task);
		return;
	}
	drop_ranges(intake);
	intake->finished(intake->context, intake->refused);
}

static void begin_applying(struct report_intake *intake)
{
	intake->layout = layout_hold(intake->process->layout);
	intake->task.run = apply_slice;
	apply_slice(&intake->task);
}

static void read_mappings(struct job *job)
{
	struct report_intake *intake = container_of(job, struct report_intake, job);
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);
	autoleave struct live_thread thread = process_reach(intake->process);

	mappings_read(&intake->mappings, thread.dir);
	intake->reading_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns;
}

static void take_mappings(struct job *job)
{
	struct report_intake *intake = container_of(job, struct report_intake, job);

	charge_time(intake, intake->reading_ns);
	if (intake->finished)
		process_set_mappings(intake->process, &intake->mappings);
	begin_applying(intake);
}

struct report_intake *report_intake_open(struct process *process,
					 void (*finished)(void *context, uint64_t refused),
					 void *context)
{
	struct report_intake *intake = xnew(struct report_intake);

	*intake = (struct report_intake){ .process = process_hold(process),
					  .finished = finished,
					  .context = context };
	return intake;
}

void report_intake_take(struct report_intake *intake, const Tierd__V1__Report *report)
{
	struct process *process = intake->process;
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);

	intake->refused = read_ranges(report, &intake->ranges);
	intake->allowance = allowance_on(process->workloads->host);
	intake->next = 0;
	charge_heap(intake);

	bool covered = is_covered(&intake->ranges, process_mappings(process));

	charge_time(intake, clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns +
				    (int64_t)report->n_ranges * UNPACK_NS);
	if (covered) {
		begin_applying(intake);
		return;
	}
	intake->busy = true;
	intake->job = (struct job){ .work = read_mappings,
				    .done = take_mappings,
				    .subject = &process->space };
	work_queue_submit(process->space.service->queue, &intake->job);
}

void report_intake_resume(struct report_intake *intake)
{
	if (intake->paused)
		apply_slice(&intake->task);
}

void report_intake_close(struct report_intake *intake)
{
	intake->finished = NULL;
	if (intake->busy)
		return;
	drop_ranges(intake);
	vec_free(&intake->mappings);
	process_put(intake->process);
	free(intake);
}

static char *safe_text(struct arena *arena, const char *text, size_t size)
{
	return text_escape(text, arena_alloc(arena, size), size);
}

static double safe_share(double share)
{
	return isfinite(share) ? CLAMP(share, 0, 1) : 0;
}

/* Copies a message without the fields that we do not know. */
#define KNOWN_PART(arena, message)                                                            \
	({                                                                                    \
		__auto_type copy_ = (typeof(message))memcpy(                                  \
			arena_alloc(arena, sizeof(*(message))), message, sizeof(*(message))); \
		copy_->base.n_unknown_fields = 0;                                             \
		copy_;                                                                        \
	})

Tierd__V1__RuntimeSummary *report_keep_summary(const Tierd__V1__RuntimeSummary *given)
{
	Tierd__V1__RuntimeSummary summary = TIERD__V1__RUNTIME_SUMMARY__INIT;
	autoarena struct arena arena = { 0 };

	summary.page_utilisation = safe_share(given->page_utilisation);
	summary.pinned_bytes = given->pinned_bytes;
	for (size_t i = 0; i < MIN(given->n_heaps, MAX_HEAPS); i++) {
		Tierd__V1__Heap *heap =
			ARENA_APPEND(&arena, &summary, heaps, KNOWN_PART(&arena, given->heaps[i]));

		heap->name = safe_text(&arena, heap->name, NAME_BYTES);
		heap->page_utilisation = safe_share(heap->page_utilisation);
	}
	for (size_t i = 0; i < MIN(given->n_types, MAX_TYPES); i++)
		ARENA_APPEND(&arena, &summary, types, KNOWN_PART(&arena, given->types[i]))->name =
			safe_text(&arena, given->types[i]->name, NAME_BYTES);
	for (size_t i = 0; i < MIN(given->n_warnings, MAX_WARNINGS); i++)
		ARENA_APPEND(&arena, &summary, warnings,
			     safe_text(&arena, given->warnings[i], WARNING_BYTES));

	uint8_t *packed =
		arena_alloc(&arena, tierd__v1__runtime_summary__get_packed_size(&summary));

	return tierd__v1__runtime_summary__unpack(
		NULL, tierd__v1__runtime_summary__pack(&summary, packed), packed);
}
