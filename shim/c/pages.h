/* pages.h - what the collector tells the kernel about the heaps' pages. */
#pragma once

#include "shim/c/span.h"

/* Return the span to the system if it is empty, and say whether it is gone. */
bool pages_release_span(struct span *span);
void pages_release_empty_spans(void);

/* Return the pages without objects of a span in which nothing is being allocated. */
void pages_trim_span(struct span *span);

/* Turn huge pages on or off for HOT, which is about to take in this much. */
void pages_choose_hot_size(size_t incoming_bytes);

/* Push the file tier's pages out of memory. */
void pages_evict_file_tier(void);

/* Give the advice for the part of COLD that is not in the file tier. */
void pages_advise_cold(int advice);
