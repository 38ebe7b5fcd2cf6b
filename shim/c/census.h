/* census.h - the visit to every guide that ends a window. */
#pragma once

#include "shim/c/span.h"

/* Age each guide of the span, add its objects to the totals, and set the flags that follow. */
void census_span(struct span *span, unsigned threshold, struct tobj_heap_stats *totals);

/* Where an object of this heap belongs, after the census. */
enum tobj_heap proper_heap(uint64_t word, enum tobj_heap heap, unsigned threshold);
