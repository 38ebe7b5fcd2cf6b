/*
 * cold.h - allocation in COLD. Only the collector calls these.
 *
 * Filling a hole would fault in a page that has been swapped out or evicted. So each size class
 * has one open span, and objects are only ever appended to it.
 */
#pragma once

#include "shim/c/span.h"

/* A spare slot, in the file tier or in memory. Returns 0 or a negative errno. */
int cold_take(unsigned size_class, bool in_file, char **slot);

/* Append to this span only from its next page on: the program may write to the current one. */
void cold_end_page(struct span *span);

bool cold_span_is_open(const struct span *span);
void cold_close_span(const struct span *span);
