#include "writes.h"

#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "pagemap.h"
#include "scratch.h"
#include "smaps.h"

#ifndef UFFD_USER_MODE_ONLY
#define UFFD_USER_MODE_ONLY 1
#endif
#ifndef UFFD_FEATURE_WP_ASYNC
#define UFFD_FEATURE_WP_ASYNC (1 << 15)
#endif

/* Registering mappings may hold the GIL, so it stops after this long. The rest go unwatched. */
#define MAX_PREPARE_NS (2 * NS_PER_MS)

/* A program that closes every descriptor may since have reused the number. */
static bool owns_descriptor(const struct writes *writes)
{
	struct stat status;

	return writes->source == WRITES_USERFAULTFD && fstat(writes->fd, &status) == 0 &&
	       status.st_dev == writes->device && status.st_ino == writes->inode;
}

/* Asynchronous: the kernel resolves each fault itself, so the program never waits for us. */
static int open_userfaultfd(struct writes *writes)
{
	autoclose int fd = (int)syscall(SYS_userfaultfd, O_CLOEXEC | UFFD_USER_MODE_ONLY);
	struct uffdio_api api = { .api = UFFD_API, .features = UFFD_FEATURE_WP_ASYNC };
	struct stat status;

	if (fd < 0 || ioctl(fd, UFFDIO_API, &api) || fstat(fd, &status))
		return errno == EINVAL ? -EOPNOTSUPP : -errno;
	writes->device = status.st_dev;
	writes->inode = status.st_ino;
	writes->fd = take_fd(fd);
	return 0;
}

static void register_span(const struct writes *writes, struct span span)
{
	struct uffdio_register request = { .range = { span.start, span.end - span.start },
					   .mode = UFFDIO_REGISTER_MODE_WP };

	ioctl(writes->fd, UFFDIO_REGISTER, &request);
}

static bool protect(const struct writes *writes, uintptr_t page, uint64_t mode)
{
	struct uffdio_writeprotect request = { .range = { page, PAGE_BYTES }, .mode = mode };

	return ioctl(writes->fd, UFFDIO_WRITEPROTECT, &request) == 0;
}

static bool clear_soft_dirty(void)
{
	autoclose int fd = open("/proc/self/clear_refs", O_WRONLY | O_CLOEXEC);

	return fd >= 0 && write(fd, "4", 1) == 1;
}

/* Register whole mappings, because registering part of one would split it permanently. */
void writes_prepare(struct writes *writes, const uintptr_t *pages, size_t count,
		    struct app_hooks *hooks)
{
	if (!owns_descriptor(writes))
		return;

	autofclose FILE *maps = fopen("/proc/self/maps", "re");
	struct smaps_record mapping;
	char line[512];

	hooks->begin_vma_split(hooks);
	for (int64_t deadline_ns = thread_cpu_ns() + MAX_PREPARE_NS;
	     count && maps && fgets(line, sizeof(line), maps);) {
		if (!smaps_parse_heading(line, &mapping) || *pages >= mapping.span.end)
			continue;
		if (mapping.is_heap)
			register_span(writes, mapping.span);
		for (; count && *pages < mapping.span.end; count--)
			pages++;
		if (thread_cpu_ns() > deadline_ns)
			break;
	}
	hooks->end_vma_split(hooks);
}

void writes_arm(struct writes *writes, const uintptr_t *pages, bool *armed, size_t count)
{
	bool all = writes->source == WRITES_SOFT_DIRTY && clear_soft_dirty();
	bool singly = owns_descriptor(writes);

	for (size_t i = 0; i < count; i++) {
		if (all)
			armed[i] = true;
		else if (singly && !armed[i])
			armed[i] = protect(writes, pages[i], UFFDIO_WRITEPROTECT_MODE_WP);
	}
}

static bool shows_write(const struct writes *writes, uint64_t entry)
{
	if (!(entry & PAGEMAP_PRESENT))
		return false;
	if (writes->source == WRITES_SOFT_DIRTY)
		return entry & PAGEMAP_SOFT_DIRTY;
	return !(entry & PAGEMAP_WRITE_PROTECTED);
}

void writes_check(const struct writes *writes, const uintptr_t *pages, bool *armed, size_t count)
{
	autoclose int pagemap = pagemap_open();
	uint64_t entry;

	for (size_t i = 0; i < count; i++)
		if (armed[i] && pagemap_read(pagemap, pages[i], &entry, 1))
			armed[i] = !shows_write(writes, entry);
}

void writes_disarm(const struct writes *writes, uintptr_t page)
{
	if (owns_descriptor(writes))
		protect(writes, page, 0);
}

static int self_test(struct writes *writes, struct span scratch)
{
	uintptr_t pages[SCRATCH_PAGES];
	bool armed[SCRATCH_PAGES] = { false };
	size_t nr_written = SCRATCH_PAGES / 2;

	for (size_t i = 0; i < SCRATCH_PAGES; i++)
		pages[i] = scratch.start + i * PAGE_BYTES;
	if (writes->source == WRITES_USERFAULTFD)
		register_span(writes, scratch);
	writes_arm(writes, pages, armed, SCRATCH_PAGES);
	writes->fault_ns = scratch_time_writes((struct span){ scratch.start, pages[nr_written] });
	writes_check(writes, pages, armed, SCRATCH_PAGES);
	for (size_t i = 0; i < SCRATCH_PAGES; i++)
		if (armed[i] != (i >= nr_written))
			return -ENODATA;
	return 0;
}

/* New pages are born soft-dirty. Asking first spares a kernel without the bit a useless sweep. */
static int check_soft_dirty(uintptr_t new_page)
{
	autoclose int pagemap = pagemap_open();
	uint64_t entry;

	if (pagemap < 0)
		return -errno;
	if (!pagemap_read(pagemap, new_page, &entry, 1) || !(entry & PAGEMAP_SOFT_DIRTY))
		return -EOPNOTSUPP;
	return 0;
}

int writes_open(struct writes *writes, enum write_source source)
{
	cleanup_with(scratch_unmap) struct span scratch = scratch_map();

	if (!scratch.start)
		return -ENOMEM;

	int error = source == WRITES_USERFAULTFD ? open_userfaultfd(writes)
						 : check_soft_dirty(scratch.start);

	if (error)
		return error;
	writes->source = source;
	error = self_test(writes, scratch);
	if (error)
		writes_close(writes);
	return error;
}

void writes_close(struct writes *writes)
{
	if (owns_descriptor(writes))
		close(writes->fd);
	*writes = (struct writes){ .source = WRITES_NONE };
}
