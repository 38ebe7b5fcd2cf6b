/*
 * scan.h - reading objects without warming them, and reading cold memory ahead.
 *
 * A snapshot reads every object once. If that counted as use, all of COLD would be promoted, one
 * page fault at a time. A thread says that it scans with tobj_scan_begin(). The child of a fork()
 * is assumed to scan until it stores many objects, calls tobj_start() or tobj_collect(), or
 * outlives its parent. Until then nothing moves in it, so that it shares its pages with the parent.
 */
#pragma once

#include "shim/c/span.h"

extern __thread unsigned scan_depth;
extern bool child_is_scanning;

static inline bool is_scanning(void)
{
	return scan_depth || load_relaxed(&child_is_scanning);
}

/* Call these two inside a scope: after reading a guide in a scan, and on storing one in a child. */
void scan_read_ahead(const void *object);
void scan_note_publication(void);

void scan_end_in_child(void);

/* The rest is for the collector. */

/* True once no scope can have an address that it took unrecorded, so that objects may move. */
bool scan_child_allows_moves(void);

/* True once after a scan or a child has ended, which may have left cold pages in memory. */
bool scan_has_left_pages(void);

void scan_before_fork(void);
void scan_after_fork_in_parent(void);
void scan_after_fork_in_child(void);
