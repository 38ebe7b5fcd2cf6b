#include "server/workload/view_reader.h"

#include <inttypes.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>

#include "server/workload/pagemap.h"
#include "server/workload/process.h"

enum {
	/* Each takes two descriptors. More saves reopening them in a service of many processes. */
	MAX_OPEN_MEMBERS = 16,
	WINDOW_BYTES = CHUNK_PAGES * PAGE_BYTES
};

static void close_member(struct open_member *open)
{
	live_thread_close(&open->access.thread);
	close_fd(&open->access.pagemap);
}

void view_reader_close(struct view_reader *reader)
{
	vec_each(open, &reader->members)
		close_member(open);
	vec_free(&reader->members);
	if (reader->file_segment_end)
		close_fd(&reader->file);
	reader->file_segment_end = 0;
}

struct member_access view_reader_access(struct view_reader *reader, const struct view *view)
{
	vec_each(open, &reader->members)
		if (open->member == view->member)
			return open->access;
	if (reader->members.count == MAX_OPEN_MEMBERS)
		close_member(&reader->members.items[--reader->members.count]);

	struct member_access access = { .thread = process_reach(
						reader->views->processes.items[view->member]) };

	access.pagemap = openat(access.thread.dir, "pagemap", O_RDONLY | O_CLOEXEC);
	vec_push(&reader->members, (struct open_member){ view->member, access });
	return access;
}

static bool shows(const struct view *view, uint64_t entry)
{
	if (!(entry & PAGEMAP_PRESENT))
		return false;
	return view->forked ? !(entry & (PAGEMAP_FILE | PAGEMAP_EXCLUSIVE)) : entry & PAGEMAP_FILE;
}

void view_reader_find(struct view_reader *reader, uint64_t key, unsigned pages,
		      const struct view **holders, uint64_t *entries)
{
	uint64_t read[CHUNK_PAGES];
	unsigned found = 0;

	memset(holders, 0, pages * sizeof(*holders));
	memset(entries, 0, pages * sizeof(*entries));
	views_each(view, reader->views, key, key + pages) {
		uint64_t first = MAX(key, view->key), end = MIN(key + pages, view->end);

		if (found == pages)
			return;
		pagemap_read(view_reader_access(reader, view).pagemap,
			     view->page + first - view->key, end - first, read);
		for (uint64_t at = first; at < end; at++) {
			if (holders[at - key] || !shows(view, read[at - first]))
				continue;
			holders[at - key] = view;
			entries[at - key] = read[at - first];
			found++;
		}
	}
}

/*
 * Open with O_PATH first: the mapping may by now be a device's, and opening one has side effects.
 */
static int open_mapped_file(struct view_reader *reader, const struct view *view)
{
	autofree char *link =
		xasprintf("map_files/%" PRIx64 "-%" PRIx64, view->mapping_page << PAGE_SHIFT,
			  view->mapping_end << PAGE_SHIFT);
	autoclose int path =
		openat(view_reader_access(reader, view).thread.dir, link, O_PATH | O_CLOEXEC);
	struct stat status;

	if (path < 0 || fstat(path, &status) || !S_ISREG(status.st_mode) ||
	    status.st_ino != view->inode)
		return -1;

	autofree char *ours = xasprintf("self/fd/%d", path);

	return openat(reader->proc, ours, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
}

int view_reader_file(struct view_reader *reader, const struct view *view)
{
	if (reader->file_segment_end == view->segment_end && reader->file >= 0)
		return reader->file;
	if (reader->file_segment_end)
		close_fd(&reader->file);
	reader->file_segment_end = view->segment_end;
	reader->file = view->backing == BACKING_OTHER ? -1 : open_mapped_file(reader, view);
	return reader->file;
}

uint64_t view_reader_next_data(struct view_reader *reader, const struct view *view, uint64_t key)
{
	if (key >= view->end)
		return key;

	off_t from = (view->offset + subtract_or_zero(key, view->key)) << PAGE_SHIFT;
	off_t data = lseek(view_reader_file(reader, view), from, SEEK_DATA);

	return data < 0 ? view->end : view->key + (data >> PAGE_SHIFT) - view->offset;
}

struct file_window file_window_open(struct view_reader *reader, const struct view *view,
				    uint64_t key)
{
	uint64_t first = key - key % CHUNK_PAGES;
	char *memory =
		mmap(NULL, WINDOW_BYTES, PROT_READ, MAP_SHARED, view_reader_file(reader, view),
		     (view->offset + first - view->key) << PAGE_SHIFT);

	if (memory == MAP_FAILED)
		return (struct file_window){ 0 };
	/* The server locks its own memory, which must not extend to these pages. */
	munlock(memory, WINDOW_BYTES);
	/* The kernel does not count an access through a sequential mapping as a sign of use. */
	madvise(memory, WINDOW_BYTES, MADV_SEQUENTIAL);
	return (struct file_window){ memory, first, (uintptr_t)memory >> PAGE_SHIFT };
}

void file_window_close(struct file_window *window)
{
	if (window->memory)
		munmap(take_pointer(window->memory), WINDOW_BYTES);
}

bool file_window_residency(const struct file_window *window, bool resident[CHUNK_PAGES])
{
	unsigned char answers[CHUNK_PAGES];

	if (!window->memory || mincore(window->memory, WINDOW_BYTES, answers))
		return false;
	for (unsigned page = 0; page < CHUNK_PAGES; page++)
		resident[page] = answers[page] & 1;
	return true;
}

/*
 * A plain read would raise SIGBUS if the file had shrunk, and MADV_POPULATE_READ marks pages as
 * used. A copy that the kernel makes out of our own memory does neither.
 */
void file_window_touch(const struct file_window *window, const bool chosen[CHUNK_PAGES])
{
	struct iovec sources[CHUNK_PAGES];
	char bytes[CHUNK_PAGES];
	size_t count = 0;

	for (unsigned page = 0; page < CHUNK_PAGES; page++)
		if (chosen[page])
			sources[count++] = (struct iovec){ window->memory + page * PAGE_BYTES, 1 };
	if (count)
		process_vm_writev(getpid(), sources, count, &(struct iovec){ bytes, count }, 1, 0);
}
