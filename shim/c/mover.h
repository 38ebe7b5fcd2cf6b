/*
 * mover.h - moving objects while the program runs.
 *
 * A move is optimistic, and has four steps, each taken for a whole batch:
 *  1. Mark: clear OPEN and set MOVING in the guide, so that the next access takes the slow path.
 *  2. Wait for a grace period, after which no scope has an address from before the mark.
 *  3. Copy the object to a new slot.
 *  4. Commit: compare and swap the guide from the marked word to the new address.
 *
 * Any access after the mark clears MOVING before it uses the address, and only the collector sets
 * that bit. So the commit succeeds only if nobody has touched the object. Otherwise the move is
 * "vetoed" and the copy is dropped. tests/tierobj/protocol.pml is a model of this.
 *
 * Only the collector calls these, between visits_begin() and visits_end().
 */
#pragma once

#include "shim/c/span.h"

struct move {
	char *from, *to;
	tobj_guide *guide;
	uint64_t marked; /* what the guide must still hold at the commit */
};

/* Moves objects to one heap. The caller sets the first four fields, and zeroes the rest. */
struct mover {
	enum tobj_heap heap;
	bool to_file;
	uint64_t *nr_moved;	       /* the statistic that counts these moves */
	bool (*wait_for_scopes)(void); /* as in struct regroup_plan */

	int error; /* a negative errno, after which nothing more is moved */
	uint64_t nr_vetoed;
	struct move *batch;
	char **retries;
	size_t count, bytes, limit, nr_retries;
};

/* Mark an object that visit_read() just gave. May finish a batch, and release emptied spans. */
void mover_add(struct mover *mover, char *object, tobj_guide *guide, uint64_t word);

/* Run the last batch, and try the vetoed moves again. */
void mover_finish(struct mover *mover);
