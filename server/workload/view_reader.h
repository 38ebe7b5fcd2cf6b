/*
 * view_reader.h - finding which view has each shared page mapped just now. These calls can block,
 * so they are for jobs.
 */
#pragma once

#include "server/host/procfs.h"
#include "server/workload/views.h"

/* How a member's memory is reached. */
struct member_access {
	struct live_thread thread;
	int pagemap;
};

struct open_member {
	unsigned member;
	struct member_access access;
};

/* Set the first two fields. */
struct view_reader {
	const struct views *views;
	int proc;
	/*
	 * A member is opened when it is first needed. Once the list is full, its last entry is
	 * reused.
	 */
	VEC(struct open_member) members;
	/* The file that was last opened. */
	uint64_t file_segment_end;
	int file;
};

void view_reader_close(struct view_reader *reader);
/* The result is valid until the reader is next used with another member's view. */
struct member_access view_reader_access(struct view_reader *reader, const struct view *view);

/*
 * For each of these keys, which lie in one chunk, find a view that has it present, and its pagemap
 * entry. A page that no view has gets NULL and 0.
 */
void view_reader_find(struct view_reader *reader, uint64_t key, unsigned pages,
		      const struct view **holders, uint64_t *entries);

/* The file behind a view, until the next call; negative if it cannot be opened. */
int view_reader_file(struct view_reader *reader, const struct view *view);

/*
 * The first key from `key` on at which the view's file has data; otherwise at least the view's end.
 */
uint64_t view_reader_next_data(struct view_reader *reader, const struct view *view, uint64_t key);

/*
 * A chunk of a file, mapped into tierd itself. Shared memory can hold pages that are in nobody's
 * page tables, because write(2) filled them or their user has exited. Only a mapping reaches them.
 */
struct file_window {
	char *memory; /* NULL if it could not be mapped */
	uint64_t key; /* of its first page */
	uint64_t page;
};

/* The chunk that holds `key`. */
struct file_window file_window_open(struct view_reader *reader, const struct view *view,
				    uint64_t key);
void file_window_close(struct file_window *window);
/* Which pages are in memory, or in the swap cache. False if the kernel will not say. */
bool file_window_residency(const struct file_window *window, bool resident[CHUNK_PAGES]);
/* Enter the chosen pages in our page tables, without making them look recently used. */
void file_window_touch(const struct file_window *window, const bool chosen[CHUNK_PAGES]);
