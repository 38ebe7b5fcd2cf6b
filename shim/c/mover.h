/*
 * mover.h - migration: mark a batch, wait a grace period, copy, and commit by compare-and-swap.
 * For the collector, between visits_begin() and visits_end().
 */
#pragma once

#include "shim/c/span.h"

struct move {
	char *from, *to;
	tobj_guide *guide;
	uint64_t marked; /* what the guide must still hold at the commit */
};

/* Moves to one heap. Zero but for the first three fields at the start. */
struct mover {
	enum tobj_heap heap;
	bool to_file;
	uint64_t *nr_moved;

	int error; /* a negative errno, after which nothing more is moved */
	uint64_t nr_vetoed;
	struct move *batch;
	char **retries;
	size_t count, bytes, limit, nr_retries;
};

/* Mark an object that visit_read() just gave. May finish a batch, and release emptied spans. */
void mover_add(struct mover *mover, char *object, tobj_guide *guide, uint64_t word);
void mover_finish(struct mover *mover);
