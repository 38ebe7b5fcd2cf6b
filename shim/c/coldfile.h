/*
 * coldfile.h - the file tier: spans of COLD that live in an unlinked file. For the collector.
 *
 * The file is mapped privately and filled with pwrite(), and an object's guide changes only once
 * its copy is on disk. So a full or failing disk is an error for the collector and never a
 * SIGBUS, and what a program writes goes to its own copy of the page, never to the file. A page
 * of the file is written once, and is discarded only when no child of a fork() can see it.
 */
#pragma once

#include <sys/uio.h>

#include "shim/c/span.h"

/* Returns 0 or a negative errno; -EMEDIUMTYPE if the directory's files live in memory. */
int coldfile_open(const char *directory);

/* Whether spans can be put in the file. Makes a new file if a fork() took the old one. */
bool coldfile_is_usable(void);

/* These return 0 or a negative errno. */
int coldfile_map(struct span *span);
int coldfile_write(const char *destination, const struct iovec *objects, size_t count, size_t size);
int coldfile_sync(void);

/* Drop the range's clean pages from memory. Pages that the program wrote to stay. */
void coldfile_evict(char *start, size_t size);

/* Give up an empty span's disk space. Returns false if a child can still see it. */
bool coldfile_discard(struct span *span);

/* Until this call, the file system may not have that space back. */
void coldfile_finish_discards(void);

/* Whether the child of the latest fork() may still be reading the file. */
bool coldfile_last_child_remains(void);

void coldfile_before_fork(void);
void coldfile_after_fork_in_parent(void);
void coldfile_after_fork_in_child(void);
