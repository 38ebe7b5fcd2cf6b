/*
 * views.h - through which of a service's processes, and at what address, each key can be reached.
 *
 * System calls need a process and an address, but shared pages are named by key (segments.h). A
 * view translates between the two. A list of views never changes once made, so jobs may read it.
 */
#pragma once

#include "server/workload/segments.h"

struct process;

/* The part of one mapping that lies in one segment. */
struct view {
	uint64_t key, end; /* keys */
	uint64_t page;	   /* the process's page number for `key` */
	uint64_t offset;   /* and the file's */
	uint64_t inode;
	uint64_t segment_end;
	uint64_t mapping_page, mapping_end;
	unsigned member; /* its position among the processes */
	enum backing backing;
	uint8_t flags; /* PAGE_NO_DEMOTE and the like */
	bool forked;   /* it shows the mapping's private pages, not its file's */
	bool shared, writable;
};

enum {
	/* What a view is charged of the heap, with its share of the segment that it lies in. */
	VIEW_BYTES = 2 * sizeof(struct view),
	/*
	 * Past this many views of one process only large mappings get any, and past twice as many
	 * none does. More follows more of its files, and holds the loop for longer.
	 */
	MAX_VIEWS_PER_PROCESS = 4096,
};

struct views {
	unsigned references; /* counted on the loop's thread */
	VEC(struct process *) processes;
	VEC(struct view) list; /* by rising key */
};

struct key_range {
	uint64_t key, end;
};

typedef VEC(struct key_range) key_range_list;

/* Adds to the last range where it can. The ends are rounded out to whole chunks. */
void key_ranges_add(key_range_list *ranges, uint64_t key, uint64_t end);

/*
 * The views of a service's members as they were last surveyed. Adds the segments that they lie in,
 * in order and once each, and the ranges in which a member has pages.
 */
struct views *views_make(struct service *service, segment_list *segments, key_range_list *ranges);
struct views *views_hold(struct views *views);
void views_put(struct views *views);

/* The first view in the key's segment, or after it. */
size_t views_position(const struct views *views, uint64_t key);

/* Within the loop, `view` overlaps [first, last), which lies in one segment. */
#define views_each(view, views, first, last)                                            \
	for (size_t at_ = views_position(views, first);                                 \
	     at_ < (views)->list.count && (views)->list.items[at_].key < (last); at_++) \
		for (const struct view *(view) = &(views)->list.items[at_];             \
		     (view) && (view)->end > (first); (view) = NULL)
