/*
 * writes.h - tells whether chosen pages were written since they were armed. Every change of a
 * reference count is such a write.
 */
#pragma once

#include <sys/types.h>

#include "app_hooks.h"
#include "support.h"

enum write_source {
	WRITES_NONE,
	WRITES_USERFAULTFD, /* Linux 6.7; arms single pages */
	WRITES_SOFT_DIRTY,  /* arms the whole process at once */
};

struct writes {
	enum write_source source;
	int64_t fault_ns; /* what the first write to an armed page costs */
	int fd;
	dev_t device;
	ino_t inode;
};

/* Open the source and test it on scratch pages. Returns 0, or -errno and stays WRITES_NONE. */
int writes_open(struct writes *writes, enum write_source source);
void writes_close(struct writes *writes);

/* Call before arming new pages, which must ascend. */
void writes_prepare(struct writes *writes, const uintptr_t *pages, size_t count,
		    struct app_hooks *hooks);

/* Arms the pages that are not armed; armed[] then says which are. */
void writes_arm(struct writes *writes, const uintptr_t *pages, bool *armed, size_t count);

/* Resets armed[] for those that have been written. */
void writes_check(const struct writes *writes, const uintptr_t *pages, bool *armed, size_t count);

void writes_disarm(const struct writes *writes, uintptr_t page);
