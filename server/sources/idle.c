/* idle.c - exact idleness, page by page, from the idle-page bitmap. */
#include <sys/mman.h>

#include "common/clock.h"
#include "server/sources/idle_bitmap.h"
#include "server/sources/scan_notes.h"
#include "server/sources/source.h"
#include "server/workload/pagemap.h"

enum {
	/*
	 * Between passes the scanner rests REST times as long as the last one took, which keeps it
	 * to 1% of a CPU, and at least SHORTEST_REST_S. Shorter rests find idle pages sooner.
	 */
	SHORTEST_REST_S = 4,
	REST = 100,
	/*
	 * A pass is split into jobs of this many chunks, so that the service's moves can run
	 * between them.
	 */
	SLICE_CHUNKS = 256,
	TRIAL_PAGES = 64,
};

struct scanner {
	struct job job;
	struct process *process;
	bool busy, detached, readable;
	int64_t due_ms, cost_ns;
	/* The pages were all marked by `marked_s`, and this pass began at `pass_s`. */
	unsigned marked_s, pass_s;
	uint64_t cursor;
	unsigned count;
	struct scanned_chunk {
		uint64_t first;
		bool huge;
		uint8_t touches[CHUNK_PAGES];
	} * chunks;
};

static int open_bitmap(struct roots roots)
{
	return openat(roots.sys, "kernel/mm/page_idle/bitmap", O_RDWR | O_CLOEXEC);
}

/* Read which of a chunk's pages were touched, and mark them all idle again. */
static void read_and_mark(int pagemap, int bitmap, int page_flags, struct scanned_chunk *chunk)
{
	uint64_t entries[CHUNK_PAGES];

	pagemap_read(pagemap, chunk->first, CHUNK_PAGES, entries);
	/* Only the head of a huge page has an idle flag. */
	if (chunk->huge)
		memset(entries + 1, 0, sizeof(entries) - sizeof(*entries));
	idle_bitmap_read_and_mark(bitmap, entries, chunk->touches);
	if (chunk->huge)
		memset(chunk->touches, chunk->touches[0], CHUNK_PAGES);
	else
		idle_bitmap_follow_heads(page_flags, entries, chunk->touches);
}

static void scan_slice(struct job *job)
{
	struct scanner *scanner = container_of(job, struct scanner, job);
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);
	struct roots roots = scanner->process->workloads->host->roots;
	autoclose int bitmap = open_bitmap(roots);
	autoclose int page_flags = openat(roots.proc, "kpageflags", O_RDONLY | O_CLOEXEC);
	autoleave struct live_thread thread = process_reach(scanner->process);
	autoclose int pagemap = openat(thread.dir, "pagemap", O_RDONLY | O_CLOEXEC);

	scanner->readable = bitmap >= 0 && pagemap >= 0;
	for (unsigned i = 0; i < scanner->count; i++)
		read_and_mark(pagemap, bitmap, page_flags, &scanner->chunks[i]);
	scanner->cost_ns += clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns;
}

static void free_scanner(struct scanner *scanner)
{
	process_put(scanner->process);
	free(scanner->chunks);
	free(scanner);
}

static void start_slice(struct scanner *scanner);

static void finish_slice(struct job *job)
{
	struct scanner *scanner = container_of(job, struct scanner, job);

	scanner->busy = false;
	if (scanner->detached) {
		free_scanner(scanner);
		return;
	}
	/* The first pass finds nothing marked. */
	for (unsigned i = 0; i < scanner->count && scanner->marked_s; i++)
		scan_note_chunk(&scanner->process->space, scanner->chunks[i].first,
				scanner->chunks[i].touches,
				(struct scan_window){ scanner->marked_s, scanner->pass_s });
	scanner->process->space.heat_has_changed = true;
	if (scanner->count == SLICE_CHUNKS) {
		start_slice(scanner);
		return;
	}
	free(take_pointer(scanner->chunks));
	scanner->marked_s = monotonic_ms() / 1000;
	scanner->due_ms =
		monotonic_ms() + MAX(SHORTEST_REST_S * 1000, REST * scanner->cost_ns / NS_PER_MS);
}

static void take_chunks(struct scanner *scanner, const struct block *block)
{
	for (unsigned i = 0; i < BLOCK_CHUNKS && scanner->count < SLICE_CHUNKS; i++) {
		uint64_t first = block->first_page + i * CHUNK_PAGES;

		if (!block->chunks[i].resident || first < scanner->cursor)
			continue;
		scanner->chunks[scanner->count++] =
			(struct scanned_chunk){ .first = first, .huge = block->chunks[i].huge };
		scanner->cursor = first + CHUNK_PAGES;
	}
}

static void start_slice(struct scanner *scanner)
{
	const struct heatmap *map = scanner->process->space.map;
	size_t from = vec_position(block, &map->blocks,
				   block->first_page + BLOCK_PAGES <= scanner->cursor);

	scanner->count = 0;
	for (size_t at = from; at < map->blocks.count && scanner->count < SLICE_CHUNKS; at++)
		take_chunks(scanner, &map->blocks.items[at]);
	scanner->busy = true;
	scanner->job = (struct job){ .work = scan_slice,
				     .done = finish_slice,
				     .subject = &scanner->process->space };
	work_queue_submit(scanner->process->space.service->queue, &scanner->job);
}

static bool poll_idle(void *state, struct error *reason)
{
	struct scanner *scanner = state;

	if (scanner->busy || monotonic_ms() < scanner->due_ms ||
	    !scanner->process->space.survey.complete)
		return true;
	if (!scanner->readable)
		return fail(reason, "the bitmap or the process's pagemap cannot be opened");
	scanner->chunks = xcalloc(SLICE_CHUNKS, sizeof(*scanner->chunks));
	scanner->cursor = scanner->cost_ns = 0;
	scanner->pass_s = monotonic_ms() / 1000;
	start_slice(scanner);
	return true;
}

static void *attach_idle(struct process *process, struct error *reason unused_parameter)
{
	struct scanner *scanner = xnew(struct scanner);

	scanner->process = process_hold(process);
	scanner->readable = true;
	return scanner;
}

static void detach_idle(void *state)
{
	struct scanner *scanner = state;

	scanner->detached = true;
	if (!scanner->busy)
		free_scanner(scanner);
}

/*
 * The self-test. Mark some pages idle and write to every other one. All that were written must show
 * it, and at least one of the others must still be idle.
 */
static bool tells_apart(int pagemap, int bitmap, char *memory)
{
	struct scanned_chunk chunk = { .first = (uintptr_t)memory >> PAGE_SHIFT };
	unsigned right[2] = { 0 };

	madvise(memory, CHUNK_PAGES * PAGE_BYTES, MADV_NOHUGEPAGE);
	memset(memory, 1, TRIAL_PAGES * PAGE_BYTES);
	read_and_mark(pagemap, bitmap, -1, &chunk);
	/* Changing the protection flushes the TLB, without which an access would leave no trace. */
	mprotect(memory, TRIAL_PAGES * PAGE_BYTES, PROT_READ);
	mprotect(memory, TRIAL_PAGES * PAGE_BYTES, PROT_READ | PROT_WRITE);
	for (unsigned page = 1; page < TRIAL_PAGES; page += 2)
		((volatile char *)memory)[page * PAGE_BYTES] = 2;
	read_and_mark(pagemap, bitmap, -1, &chunk);
	for (unsigned page = 0; page < TRIAL_PAGES; page++)
		right[page % 2] += chunk.touches[page] == (page % 2 ? TOUCH_SEEN : TOUCH_NONE);
	return right[0] && right[1] == TRIAL_PAGES / 2;
}

static bool start_idle(const struct source_context *context, struct error *detail)
{
	autoclose int bitmap = open_bitmap(context->host->roots);

	if (bitmap < 0 && errno == ENOENT)
		return fail(detail, "the kernel has no idle-page bitmap");
	if (bitmap < 0)
		return fail(detail, "cannot open the idle-page bitmap: %m");

	autoclose int pagemap =
		openat(context->host->roots.proc, "self/pagemap", O_RDONLY | O_CLOEXEC);
	char *memory = mmap(NULL, CHUNK_PAGES * PAGE_BYTES, PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (memory == MAP_FAILED)
		return fail(detail, "%m");

	bool works = tells_apart(pagemap, bitmap, memory);

	munmap(memory, CHUNK_PAGES * PAGE_BYTES);
	if (!works)
		return fail(detail,
			    "it did not tell tierd's own touched pages from untouched ones; it "
			    "needs CAP_SYS_ADMIN");
	return source_ready(detail, "scans every page");
}

static const struct source idle_source = {
	.enabled = { "sources", "idle", is_switch, "on or off" },
	.role = SOURCE_WATCHER,
	.knows = "idleness",
	.preference = 20,
	.start = start_idle,
	.attach = attach_idle,
	.detach = detach_idle,
	.poll = poll_idle,
};
REGISTER_SOURCE(idle_source);
