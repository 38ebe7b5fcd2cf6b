/*
 * aging.h - the pass over every guide at the end of a window.
 *
 * A guide's USED bit is to an object what the accessed bit is to a page. The pass clears it, and
 * counts the windows in a row in which it was not set. It reads only the registry and the guides,
 * never an object, so it brings no cold page back. It leaves flags in each span, by which the
 * later passes skip the spans that have nothing to move.
 */
#pragma once

#include "shim/c/span.h"

/* Age each guide of the span, add its objects to the totals, and set the flags that follow. */
void age_span(struct span *span, unsigned threshold, struct tobj_heap_stats *totals);

/* The heap in which an object belongs, given its aged word and the heap that it is in now. */
enum tobj_heap target_heap(uint64_t word, enum tobj_heap heap, unsigned threshold);
