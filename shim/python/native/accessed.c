#include "accessed.h"

#include <fcntl.h>
#include <sys/mman.h>

#include "scratch.h"

/*
 * A mapping of this size is skipped if less than one page in MAX_SPARSENESS is populated. Lower
 * limits save time on reserved address space, and leave more memory unobserved.
 */
#define HUGE_MAPPING_PAGES (16 * GIB / PAGE_BYTES)
#define MAX_SPARSENESS 256
/* The kernel walks every page of a batch while it is split, so its size is limited too. */
#define BATCH_BYTES (64 * MIB)

/*
 * A mapping that has never held memory is skipped, because its pieces might not merge again. So is
 * a vast, almost empty one: a survey costs by the address range, and terabytes that a library has
 * merely reserved would take minutes.
 */
static bool is_worth_watching(const struct smaps_record *record)
{
	uint64_t populated = record->resident + record->swapped;
	uint64_t size = (record->span.end - record->span.start) / PAGE_BYTES;

	return record->is_heap && populated &&
	       (size < HUGE_MAPPING_PAGES || populated > size / MAX_SPARSENESS);
}

long accessed_list_mappings(mapping_array *mappings)
{
	cleanup_with(smaps_close) struct smaps smaps;
	struct mapping mapping = { 0 };
	uintptr_t ends[2 * SMAPS_AHEAD] = { 0 };
	long nr_all = smaps_open(&smaps);

	mappings->count = 0;
	if (nr_all < 0)
		return nr_all;
	for (; smaps_next(&smaps, &mapping.record); nr_all++) {
		const struct smaps_record *record = &mapping.record;

		mapping.far_before = ends[nr_all % ARRAY_SIZE(ends)];
		ends[nr_all % ARRAY_SIZE(ends)] = record->span.end;
		if (is_worth_watching(record) && record->span.start >= mapping.previous_end &&
		    smaps_is_plain(&smaps) && !array_push(mappings, mapping))
			return -ENOMEM;
		mapping.previous_end = record->span.end;
	}
	return nr_all;
}

bool accessed_heap_is_shared(void)
{
	mapping_array mappings = { 0 };
	bool shared = false;

	accessed_list_mappings(&mappings);
	for (size_t i = 0; i < mappings.count; i++)
		shared |= mappings.items[i].record.shared > 0;
	free(mappings.items);
	return shared;
}

static int advise(struct span span, int advice)
{
	return madvise((void *)span.start, span.end - span.start, advice) ? -errno : 0;
}

int accessed_clear(struct span span)
{
	return advise(span, MADV_COLD);
}

static int open_clear_refs(void)
{
	return open("/proc/self/clear_refs", O_WRONLY | O_CLOEXEC);
}

bool accessed_may_clear_all(void)
{
	autoclose int fd = open_clear_refs();

	return fd >= 0;
}

/*
 * clear_refs flushes no TLB entry, and a stale entry hides later touches. Unmapping the scratch
 * pages on return causes the flush.
 */
int accessed_clear_all(void)
{
	cleanup_with(scratch_unmap) struct span scratch = scratch_map();
	autoclose int fd = open_clear_refs();

	if (!scratch.start)
		return -ENOMEM;
	if (fd < 0 || write(fd, "2", 1) < 0)
		return -errno;
	return 0;
}

static void read_record(struct accessed_pass *pass, struct smaps_record *record, bool may_run_ahead)
{
	pass->smaps.may_run_ahead = may_run_ahead;

	bool found = smaps_next(&pass->smaps, record);

	pass->read_to = found ? record->span.end : UINTPTR_MAX;
}

/* Give each tile other advice than its neighbours, and than the rest of the mapping. */
static void separate_tiles(const struct accessed_pass *pass)
{
	for (size_t i = 0; i < pass->nr_tiles; i += 2)
		advise(pass->tiles[i].span, MADV_RANDOM);
	if (pass->nr_tiles % 2 == 0)
		advise(pass->tiles[pass->nr_tiles - 1].span, MADV_SEQUENTIAL);
}

static void read_tiles(struct accessed_pass *pass, struct smaps_record *records)
{
	/* Read up to this mapping, but not so far that the kernel describes it before the split. */
	while (pass->read_to < pass->mapping->previous_end)
		read_record(pass, &records[0], pass->read_to < pass->mapping->far_before);

	pass->hooks->begin_vma_split(pass->hooks);
	separate_tiles(pass);
	for (size_t i = 0; i < pass->nr_tiles; i++)
		while (pass->read_to < pass->tiles[i].span.end)
			read_record(pass, &records[i], i + SMAPS_AHEAD < pass->nr_tiles);
	advise((struct span){ pass->tiles[0].span.start, pass->queued_to }, MADV_NORMAL);
	pass->hooks->end_vma_split(pass->hooks);
	if (pass->hooks->should_abort(pass->hooks))
		pass->error = -EINTR;
}

static void count_tiles(struct accessed_pass *pass)
{
	struct smaps_record records[ACCESSED_BATCH] = { 0 };

	if (pass->nr_tiles && !pass->error)
		read_tiles(pass, records);
	for (size_t i = 0; i < pass->nr_tiles; i++) {
		struct span span = pass->tiles[i].span;
		/* The bounds differ if the program has changed the mapping since the survey. */
		bool exact = records[i].span.start == span.start && records[i].span.end == span.end;

		if (pass->tiles[i].wanted)
			pass->counted(pass, span, exact && !pass->error ? &records[i] : NULL);
	}
	pass->nr_tiles = 0;
}

static void queue_tile(struct accessed_pass *pass, uintptr_t end, bool wanted)
{
	pass->tiles[pass->nr_tiles].span = (struct span){ pass->queued_to, end };
	pass->tiles[pass->nr_tiles++].wanted = wanted;
	pass->queued_to = end;
	if (pass->nr_tiles == ACCESSED_BATCH || end - pass->tiles[0].span.start >= BATCH_BYTES)
		count_tiles(pass);
}

void accessed_pass_begin(struct accessed_pass *pass)
{
	pass->mapping = NULL;
	pass->read_to = pass->nr_tiles = 0;
	pass->error = smaps_open(&pass->smaps);
}

void accessed_pass_count(struct accessed_pass *pass, const struct mapping *mapping,
			 struct span span)
{
	if (mapping != pass->mapping) {
		count_tiles(pass);
		pass->mapping = mapping;
		pass->queued_to = mapping->record.span.start;
	}
	/* Gaps become tiles too, so that no batch has to walk more than BATCH_BYTES of them. */
	while (pass->queued_to < span.start)
		queue_tile(pass,
			   MIN(span.start, round_down(pass->queued_to, BATCH_BYTES) + BATCH_BYTES),
			   false);
	queue_tile(pass, span.end, true);
}

int accessed_pass_finish(struct accessed_pass *pass)
{
	count_tiles(pass);
	smaps_close(&pass->smaps);
	return pass->error;
}

struct probe {
	struct accessed_pass pass;
	uint64_t referenced[2];
	size_t nr_counted;
};

static void note_half(struct accessed_pass *pass, unused_parameter struct span span,
		      const struct smaps_record *record)
{
	struct probe *probe = container_of(pass, struct probe, pass);

	if (record)
		probe->referenced[probe->nr_counted++] = record->referenced;
}

int64_t accessed_probe(struct app_hooks *hooks)
{
	cleanup_with(scratch_unmap) struct span scratch = scratch_map();
	struct probe probe = { .pass = { .hooks = hooks, .counted = note_half } };
	struct span touched = { scratch.start, scratch.start + SCRATCH_PAGES / 2 * PAGE_BYTES };
	/* The guard page comes before it. */
	struct mapping mapping = { .record.span = scratch, .previous_end = scratch.start };
	int64_t touch_ns = INT64_MAX;

	if (!scratch.start)
		return -ENOMEM;
	for (int attempt = 0; attempt < 3; attempt++) {
		int error = accessed_clear(scratch);

		if (error)
			return error;
		int64_t cost_ns = scratch_time_writes(touched);

		touch_ns = MIN(touch_ns, cost_ns);
	}
	accessed_pass_begin(&probe.pass);
	accessed_pass_count(&probe.pass, &mapping, touched);
	accessed_pass_count(&probe.pass, &mapping, (struct span){ touched.end, scratch.end });

	int error = accessed_pass_finish(&probe.pass);

	if (error)
		return error;
	/* Other monitors may take a few bits, and pages fresh from the allocator may keep one. */
	if (probe.nr_counted < 2 || probe.referenced[0] < SCRATCH_PAGES * 3 / 8 ||
	    probe.referenced[1] > SCRATCH_PAGES / 8)
		return -ENODATA;
	return touch_ns;
}
