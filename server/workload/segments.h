/*
 * segments.h - one numbering of the pages that processes can share, whatever their addresses.
 *
 * A page of a file or of shared memory is identified by inode and offset. A private page that a
 * fork left shared is identified by its address in that family of processes, which counts as a file
 * here.
 *
 * A heat map needs plain page numbers. So each file is cut into segments, and a segment that some
 * service maps is given a range of numbers, called keys. Segments are small near a file's start, so
 * that many small files pack densely. A page has the same key in every service, for as long as any
 * maps its segment.
 */
#pragma once

#include "server/workload/layout.h"

struct service;

struct segment {
	struct file_id file;
	uint64_t offset, pages; /* in the file; the part that a smaller segment covers is unused */
	uint64_t base;		/* the key of the page at `offset` */
	VEC(struct service *) users;
};

typedef VEC(struct segment *) segment_list;

enum {
	SEGMENT_SIZES = 7
};

struct segments {
	void *tree; /* of tsearch(3), by file and offset */
	uint64_t next_base;
	VEC(uint64_t) free_bases[SEGMENT_SIZES];
};

/* The segment that holds this page of a file, or NULL if no service maps it. */
struct segment *segments_find(const struct segments *segments, const struct file_id *file,
			      uint64_t offset);
/* Likewise, but creates the segment if need be. The caller must then add a user. */
struct segment *segments_make(struct segments *segments, const struct file_id *file,
			      uint64_t offset);
/* Frees the segment with its last user. */
void segments_leave(struct segments *segments, struct segment *segment, struct service *user);
void segments_free(struct segments *segments);

/* The first offset that the segment really covers. Those before it belong to a smaller segment. */
uint64_t segment_first_offset(const struct segment *segment);

static inline uint64_t segment_key(const struct segment *segment, uint64_t offset)
{
	return segment->base + offset - segment->offset;
}
