#include "server/mover/shared.h"

#include <sys/mman.h>

#include "common/clock.h"
#include "server/host/pidfd.h"
#include "server/workload/process.h"

/* The part of one move that a single view has mapped in, or that none has. */
struct piece {
	struct move move;
	const struct view *view;
};

typedef VEC(struct piece) piece_list;

struct application {
	struct view_reader *reader;
	batch_operation *operation;
	void *context;
	outcome_list *outcomes;
};

static void cut_into_pieces(struct view_reader *reader, const struct move *move, piece_list *pieces)
{
	const struct view *holders[CHUNK_PAGES];
	uint64_t entries[CHUNK_PAGES];

	view_reader_find(reader, move->page, move->pages, holders, entries);
	for (unsigned first = 0, end = 0; first < move->pages; first = end) {
		const struct view *view = holders[first];

		while (end < move->pages && holders[end] == view)
			end++;

		bool whole_and_aligned = view && end - first == CHUNK_PAGES &&
					 (view->page - view->key) % CHUNK_PAGES == 0;

		vec_push(pieces, (struct piece){ { move->page + first, move->rank, end - first,
						   move->huge && whole_and_aligned },
						 view });
	}
}

static int by_view(const void *left, const void *right)
{
	const struct piece *a = left, *b = right;

	return COMPARE((uintptr_t)a->view, (uintptr_t)b->view)
		       ?: COMPARE(a->move.page, b->move.page);
}

/* Pieces that one call can take: of one view, or unmapped and of one chunk. */
static bool go_together(const struct piece *a, const struct piece *b)
{
	return a->view == b->view &&
	       (a->view || a->move.page / CHUNK_PAGES == b->move.page / CHUNK_PAGES);
}

static struct target target_of(struct view_reader *reader, const struct view *view)
{
	const struct process *process = reader->views->processes.items[view->member];
	struct member_access access = view_reader_access(reader, view);

	return (struct target){ access.thread.id,  process->pidfd, access.pagemap,
				access.thread.dir, true,	   view->backing == BACKING_DISK };
}

/* Paging out unmaps a dirty page of a file, but leaves it in the page cache. So ask mincore(2). */
static void add_confirmed_drops(const struct application *application, const struct view *view,
				const struct outcome *outcome)
{
	cleanup_with(file_window_close) struct file_window window = { 0 };
	bool resident[CHUNK_PAGES], known = false;

	for (uint64_t key = outcome->page; key < outcome->page + outcome->pages; key++) {
		if (key == outcome->page || key % CHUNK_PAGES == 0) {
			file_window_close(&window);
			window = file_window_open(application->reader, view, key);
			known = file_window_residency(&window, resident);
		}
		outcome_add(application->outcomes, key,
			    known && !resident[key % CHUNK_PAGES] ? PLACE_SWAP : PLACE_NONE);
	}
}

/* `shift` turns a key into the target's page number. */
static int apply_to(const struct application *application, const struct target *target,
		    uint64_t shift, const struct piece *pieces, size_t count)
{
	autovec move_list moves = { 0 };
	autovec outcome_list outcomes = { 0 };

	for (const struct piece *piece = pieces; piece < pieces + count; piece++) {
		vec_push(&moves, piece->move);
		vec_last(&moves)->page += shift;
	}

	int error = application->operation(target, moves.items, moves.count, &outcomes,
					   application->context);

	vec_each(outcome, &outcomes) {
		outcome->page -= shift;
		if (target->is_file && outcome->place == PLACE_SWAP)
			add_confirmed_drops(application, pieces->view, outcome);
		else
			vec_push(application->outcomes, *outcome);
	}
	/* The others still map what they shared with a process that has just exited. */
	return error == -ESRCH ? 0 : error;
}

static const struct view *shmem_view_at(struct view_reader *reader, uint64_t key)
{
	views_each(view, reader->views, key, key + 1)
		if (view->backing == BACKING_SHMEM && view_reader_file(reader, view) >= 0)
			return view;
	return NULL;
}

/*
 * Shared memory can hold pages that are in no page table. Map them into tierd itself for a moment,
 * and move them from there.
 */
static int apply_to_unmapped(const struct application *application, const struct piece *pieces,
			     size_t count)
{
	struct view_reader *reader = application->reader;
	const struct view *view = shmem_view_at(reader, pieces->move.page);
	cleanup_with(file_window_close) struct file_window window = { 0 };
	bool resident[CHUNK_PAGES], wanted[CHUNK_PAGES] = { 0 };

	if (view)
		window = file_window_open(reader, view, pieces->move.page);
	if (!view || !file_window_residency(&window, resident)) {
		for (const struct piece *piece = pieces; piece < pieces + count; piece++)
			vec_push(application->outcomes,
				 (struct outcome){ piece->move.page, piece->move.pages,
						   PLACE_NONE });
		return 0;
	}
	for (const struct piece *piece = pieces; piece < pieces + count; piece++)
		memcpy(wanted + piece->move.page % CHUNK_PAGES,
		       resident + piece->move.page % CHUNK_PAGES, piece->move.pages);
	file_window_touch(&window, wanted);

	autoclose int pidfd = sys_pidfd_open(getpid());
	autoclose int pagemap = openat(reader->proc, "self/pagemap", O_RDONLY | O_CLOEXEC);
	struct target ourselves = { getpid(), pidfd, pagemap, target_of(reader, view).dir,
				    true,     false };

	return apply_to(application, &ourselves, window.page - window.key, pieces, count);
}

int shared_apply(struct view_reader *reader, const struct move *moves, size_t count,
		 batch_operation *operation, void *context, outcome_list *outcomes)
{
	const struct application application = { reader, operation, context, outcomes };
	autovec piece_list pieces = { 0 };
	int error = 0;

	for (const struct move *move = moves; move < moves + count; move++)
		cut_into_pieces(reader, move, &pieces);
	vec_sort(&pieces, by_view);
	for (size_t first = 0, end = 0; first < pieces.count && !error; first = end) {
		const struct piece *piece = &pieces.items[first];

		while (end < pieces.count && go_together(piece, &pieces.items[end]))
			end++;
		if (piece->view) {
			struct target target = target_of(reader, piece->view);

			error = apply_to(&application, &target,
					 piece->view->page - piece->view->key, piece, end - first);
		} else {
			error = apply_to_unmapped(&application, piece, end - first);
		}
	}
	return error;
}

/*
 * Returns how many pages came back. MADV_WILLNEED only fills the swap cache, so they are touched
 * too.
 */
static unsigned prefetch_chunk(struct view_reader *reader, const struct view *view, uint64_t key)
{
	cleanup_with(file_window_close) struct file_window window =
		file_window_open(reader, view, key);
	bool before[CHUNK_PAGES], after[CHUNK_PAGES];
	unsigned arrived = 0;

	if (!file_window_residency(&window, before) || !memchr(before, false, sizeof(before)) ||
	    madvise(window.memory, CHUNK_PAGES * PAGE_BYTES, MADV_WILLNEED) ||
	    !file_window_residency(&window, after))
		return 0;
	file_window_touch(&window, after);
	for (unsigned page = 0; page < CHUNK_PAGES; page++)
		arrived += after[page] && !before[page];
	return arrived;
}

uint64_t shared_prefetch(struct view_reader *reader, uint64_t key, uint64_t pages,
			 int64_t deadline_ms)
{
	vec_each(view, &reader->views->list) {
		if (view->backing != BACKING_SHMEM || !view->shared)
			continue;
		for (uint64_t next;
		     (next = view_reader_next_data(reader, view, key)) < view->end;) {
			if (!pages || monotonic_ms() > deadline_ms)
				return next;
			pages = subtract_or_zero(pages, prefetch_chunk(reader, view, next));
			key = next - next % CHUNK_PAGES + CHUNK_PAGES;
		}
	}
	return UINT64_MAX;
}
