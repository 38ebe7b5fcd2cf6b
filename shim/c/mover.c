#include "shim/c/mover.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "common/clock.h"
#include "shim/c/cold.h"
#include "shim/c/coldfile.h"
#include "shim/c/hold.h"
#include "shim/c/pages.h"
#include "shim/c/sanitizer.h"
#include "shim/c/visit.h"

/*
 * A batch shares one grace period and one sync of the file, so larger is cheaper for each object.
 * But its objects exist twice until it ends, and fork() has to wait for it.
 */
#define MAX_BATCH 8192
#define MAX_BATCH_BYTES (8 * MIB)
/*
 * Objects that are in use go in batches between these sizes. In a larger one each stays marked for
 * longer, and so is more often vetoed; smaller ones need more grace periods.
 */
#define HOT_BATCH 1024
#define MIN_BATCH 4
/*
 * Vetoed moves are tried again within both limits. More gets the hottest objects into HOT a window
 * sooner, but spends CPU time on those that are never left alone.
 */
#define RETRY_ROUNDS 6
#define RETRY_NS (100 * NS_PER_MS)
/* Where a grace period takes longer, waiting costs more than vetoes do, so batches grow. */
#define SLOW_GRACE_NS (2 * NS_PER_MS)

static uintptr_t *owner_of(const char *slot)
{
	return slot_at(slot).owner;
}

/* A thread that vetoes the move may write while we read; that copy is then thrown away. */
unsanitized static void copy_racily(char *to, const char *from, size_t size)
{
	if (!SANITIZED) {
		memcpy(to, from, size);
		return;
	}
	for (size_t offset = 0; offset < size; offset += sizeof(uint64_t))
		*(volatile uint64_t *)(to + offset) = *(const volatile uint64_t *)(from + offset);
}

static void note_veto(struct mover *mover, const struct move *move)
{
	mover->nr_vetoed++;
	if (mover->heap != TOBJ_HEAP_COLD && mover->nr_retries < MAX_BATCH)
		mover->retries[mover->nr_retries++] = move->from;
}

static bool is_still_marked(struct mover *mover, const struct move *move)
{
	tobj_guide *guide;
	uint64_t word;

	if (!visit_read(slot_at(move->from), &guide, &word) || is_held(move->from))
		return false;
	if (guide == move->guide && word == move->marked)
		return true;
	note_veto(mover, move);
	return false;
}

static int take_target(struct mover *mover, struct move *move)
{
	struct span *source = span_at(move->from);
	int error;

	if (mover->heap == TOBJ_HEAP_COLD)
		error = cold_take(source->size_class, mover->to_file, &move->to);
	else
		error = slots_take(mover->heap, source->size_class, &move->to, 1) ? 0 : -ENOMEM;
	if (!error)
		unpoison(move->to, source->slot_size);
	return error;
}

/* Leaves in the batch the moves that are still wanted and have a target. */
static void take_targets(struct mover *mover)
{
	size_t kept = 0;

	for (size_t i = 0; i < mover->count && !mover->error; i++) {
		struct move *move = &mover->batch[i];

		if (!is_still_marked(mover, move))
			continue;
		mover->error = take_target(mover, move);
		if (!mover->error)
			mover->batch[kept++] = *move;
	}
	mover->count = kept;
}

/* Writes as many of the moves as have adjacent targets, and returns how many or an error. */
static ssize_t write_run(const struct move *moves, size_t count)
{
	struct iovec objects[IOV_MAX];
	struct span *target = span_at(moves->to);
	size_t size = target->slot_size, length = 0;

	for (; length < MIN(count, IOV_MAX) && moves[length].to == moves->to + length * size &&
	       span_at(moves[length].to) == target;
	     length++)
		objects[length] = (struct iovec){ moves[length].from, size };

	int error = coldfile_write(moves->to, objects, length, length * size);

	return error ? error : (ssize_t)length;
}

/* Returns how many of the moves, from the first, are safely on disk. */
static size_t copy_to_file(struct mover *mover)
{
	size_t done = 0;
	ssize_t result = 0;

	for (size_t i = 0; i < mover->count; i++)
		cold_end_page(span_at(mover->batch[i].to));
	while (done < mover->count &&
	       (result = write_run(mover->batch + done, mover->count - done)) > 0)
		done += result;

	int sync_error = mover->count ? coldfile_sync() : 0;

	if (sync_error) {
		mover->error = sync_error;
		return 0;
	}
	if (result < 0)
		mover->error = result;
	return done;
}

static bool commit(struct mover *mover, const struct move *move)
{
	char *address = move->to + (word_address(move->marked) - move->from);
	uint64_t moved = word_with_address(move->marked & ~WORD_MOVING, address);

	/* The object was freed and its slot came round to us; the guide may be gone. */
	if (move->to == move->from)
		return false;

	/* First, because whoever takes the object from its guide next will change this entry. */
	store_release(owner_of(move->to), (uintptr_t)move->guide);
	if (visit_swap(owner_of(move->from), move->guide, move->marked, moved)) {
		++*mover->nr_moved;
		return true;
	}
	note_veto(mover, move);
	return false;
}

static void free_slot(char *slot)
{
	poison(slot, span_at(slot)->slot_size);
	slots_give(&slot, 1);
}

static void copy_and_commit(struct mover *mover)
{
	size_t nr_good = mover->to_file ? copy_to_file(mover) : mover->count;

	for (size_t i = 0; i < mover->count; i++) {
		struct move *move = &mover->batch[i];

		if (!mover->to_file)
			copy_racily(move->to, move->from, span_at(move->from)->slot_size);
		/* After a commit no scope has the old address, so that slot is free at once. */
		if (i < nr_good && commit(mover, move))
			free_slot(move->from);
		else
			free_slot(move->to);
	}
}

/* Emptied spans go after each batch, or else moving a whole heap would need its memory twice. */
static void release_sources(const struct mover *mover)
{
	for (size_t i = 0; i < mover->count; i++) {
		struct span *span = span_at(mover->batch[i].from);

		if (span)
			pages_release_span(span);
	}
}

/* Batches of hot objects halve when over an eighth is vetoed, and otherwise grow. */
static void adapt_limit(struct mover *mover, size_t nr_marked, size_t nr_vetoed, int64_t grace_ns)
{
	if (mover->heap == TOBJ_HEAP_COLD || grace_ns > SLOW_GRACE_NS)
		mover->limit = MIN(4 * mover->limit, MAX_BATCH);
	else if (8 * nr_vetoed > nr_marked)
		mover->limit = MAX(mover->limit / 2, MIN_BATCH);
	else
		mover->limit = MIN(mover->limit + mover->limit / 4 + 1, HOT_BATCH);
}

static void run_batch(struct mover *mover)
{
	size_t nr_marked = mover->count, vetoed_before = mover->nr_vetoed;
	int64_t start_ns = monotonic_ns();

	if (!nr_marked)
		return;
	/* Marks that are left behind do no harm: the next access or aging pass clears them. */
	if (!mover->wait_for_scopes())
		mover->error = -ECANCELED;
	else if (mover->to_file && !coldfile_is_usable())
		mover->error = -EBADF;

	int64_t grace_ns = monotonic_ns() - start_ns;

	take_targets(mover);
	copy_and_commit(mover);
	release_sources(mover);
	adapt_limit(mover, nr_marked, mover->nr_vetoed - vetoed_before, grace_ns);
	mover->count = mover->bytes = 0;
}

static bool prepare(struct mover *mover)
{
	/* Static, so that the child of a fork() in mid-window has nothing to free. */
	static struct move batch[MAX_BATCH];
	static char *retries[MAX_BATCH];

	if (!mover->batch) {
		mover->batch = batch;
		mover->retries = retries;
		mover->limit = mover->heap == TOBJ_HEAP_COLD ? MAX_BATCH : HOT_BATCH;
	}
	return !mover->error;
}

void mover_add(struct mover *mover, char *object, tobj_guide *guide, uint64_t word)
{
	struct slot slot = known_slot(object);
	uint64_t marked = (word | WORD_MOVING) & ~WORD_OPEN;

	if (!prepare(mover) || is_held(object))
		return;
	if (!visit_swap(slot.owner, guide, word, marked))
		return;
	mover->batch[mover->count++] = (struct move){ object, NULL, guide, marked };
	mover->bytes += slot.span->slot_size;
	if (mover->count >= mover->limit || mover->bytes >= MAX_BATCH_BYTES)
		run_batch(mover);
}

/* New retries overwrite only those already taken, as a batch has no more vetoes than moves. */
static void retry_vetoed(struct mover *mover, int64_t deadline_ns)
{
	size_t count = mover->nr_retries;

	mover->nr_retries = 0;
	mover->limit = MAX(MIN(mover->limit, count) / 8, MIN_BATCH);
	for (size_t i = 0; i < count && monotonic_ns() < deadline_ns; i++) {
		struct slot slot = slot_at(mover->retries[i]);
		tobj_guide *guide;
		uint64_t word;

		if (visit_read(slot, &guide, &word) && !(word & WORD_BORN))
			mover_add(mover, slot.start, guide, word);
	}
	run_batch(mover);
}

void mover_finish(struct mover *mover)
{
	run_batch(mover);

	int64_t deadline_ns = monotonic_ns() + RETRY_NS;

	for (int round = 0; round < RETRY_ROUNDS && mover->nr_retries; round++)
		retry_vetoed(mover, deadline_ns);
}
