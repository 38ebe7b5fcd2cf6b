/* layout.h - a process's mappings, and what it has asked the kernel to do with them. */
#pragma once

#include "common/vec.h"
#include "server/host/topology.h"

enum backing {
	BACKING_OTHER, /* anonymous memory, a device, or a file that is best left alone */
	BACKING_SHMEM, /* tmpfs, a memfd, or System V, POSIX or anonymous shared memory */
	BACKING_DISK,
};

/* The same in every process that maps the file. */
struct file_id {
	uint64_t device, inode;
	uint64_t name; /* a hash, where inode numbers repeat within a device; otherwise 0 */
};

struct mapping {
	uint64_t page, end; /* page numbers */
	uint64_t run_end;   /* where it and those that follow without a gap end */
	struct file_id file;
	uint64_t offset; /* in the file, in pages */
	bool code, stack, anonymous, shared, writable, system_v;
	/* Until a survey has filled these in, they let nothing move. */
	uint8_t flags; /* PAGE_NO_PROMOTE and the like */
	enum backing backing;
};

/* Sorted by address. It leaves out PROT_NONE mappings, and the kernel's own such as [vdso]. */
typedef VEC(struct mapping) mapping_list;

void mappings_parse(mapping_list *mappings, char *maps);
bool mappings_read(mapping_list *mappings, int dir);
const struct mapping *mappings_find(const mapping_list *mappings, uint64_t page);
/* The first mapping that ends after the page. */
size_t mappings_position(const mapping_list *mappings, uint64_t page);
/* An id shared by processes that have forked from one another and have not called exec since. */
struct file_id mappings_family(const mapping_list *mappings);
bool mappings_cover(const mapping_list *mappings, uint64_t page, uint64_t end);

/*
 * A reference-counted list of mappings. It never changes once made, so jobs may read it, but only
 * the loop may hold or put it.
 */
struct layout {
	unsigned references;
	mapping_list mappings;
};

/* Takes over the list. */
struct layout *layout_new(mapping_list *mappings);
struct layout *layout_hold(struct layout *layout);
void layout_put(struct layout *layout);

/* Pages that may not be moved freely. */
struct restriction {
	uint64_t page, end;
	uint8_t flags; /* PAGE_NO_PROMOTE and the like */
};

struct restrictions {
	VEC(struct restriction) list; /* sorted; two either coincide or lie apart */
	struct node_set nodes;	      /* those in every policy that lets pages move at all */
};

/* Locked and hugetlbfs memory in KiB, from the text of /proc/PID/status. */
uint64_t unswappable_kib(const char *status);
/*
 * Find what mlock, memory policies and hugetlbfs rule out. This is slow: the kernel walks every
 * page for smaps and numa_maps.
 */
void restrictions_read(struct restrictions *restrictions, int dir, bool any_unswappable,
		       const mapping_list *mappings, const struct topology *topology);
uint8_t restrictions_on(const struct restrictions *restrictions, const struct mapping *mapping);
