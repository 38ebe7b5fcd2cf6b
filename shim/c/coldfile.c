#include "shim/c/coldfile.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/vfs.h>

#include "common/cleanup.h"

#ifndef MADV_DONTNEED_LOCKED
#define MADV_DONTNEED_LOCKED 24
#endif

struct descriptor {
	int fd;
	dev_t device;
	ino_t inode;
};

static struct {
	char directory[PATH_MAX];
	struct descriptor data;
	off_t hole_start, hole_end; /* discarded, but not yet punched */

	/* Child number n holds a lock on byte n of `locks` for as long as it maps the file. */
	struct descriptor locks;
	uint32_t nr_forks;
	uint32_t last_unlocked_fork; /* whose child could not be given a lock */
	void *child_lock;
} file = { .data.fd = -1, .locks.fd = -1 };

/* Their file is no longer ours to write or discard. They stay mapped until they are empty. */
static void mark_spans_inherited(void)
{
	span_each(span, TOBJ_HEAP_COLD)
		if (span->backing == BACKING_FILE)
			span->backing = BACKING_INHERITED;
}

/* A program that closes all descriptors may since have opened a file of its own under ours. */
static bool is_ours(struct descriptor *descriptor)
{
	struct stat status;

	if (descriptor->fd >= 0 && fstat(descriptor->fd, &status) == 0 &&
	    status.st_dev == descriptor->device && status.st_ino == descriptor->inode)
		return true;
	descriptor->fd = -1;
	return false;
}

static bool file_is_open(void)
{
	if (file.data.fd < 0)
		return false;
	if (is_ours(&file.data))
		return true;
	mark_spans_inherited();
	return false;
}

static int open_unlinked(const char *directory)
{
	char path[PATH_MAX + 32];
	int fd = open(directory, O_TMPFILE | O_RDWR | O_EXCL | O_CLOEXEC, 0600);

	if (fd < 0 && errno == EOPNOTSUPP) {
		snprintf(path, sizeof(path), "%s/tierobj-XXXXXX", directory);
		if ((fd = mkostemp(path, O_CLOEXEC)) >= 0)
			unlink(path);
	}
	return fd < 0 ? -errno : fd;
}

static int create_file(const char *directory)
{
	autoclose int fd = open_unlinked(directory);
	struct statfs filesystem;
	struct stat status;

	if (fd < 0)
		return fd;
	if (fstat(fd, &status) < 0 || fstatfs(fd, &filesystem) < 0)
		return -errno;
	if (filesystem.f_type == TMPFS_MAGIC || filesystem.f_type == RAMFS_MAGIC ||
	    filesystem.f_type == HUGETLBFS_MAGIC)
		return -EMEDIUMTYPE;

	file.data = (struct descriptor){ take_fd(fd), status.st_dev, status.st_ino };
	file.hole_start = file.hole_end = 0;
	return 0;
}

int coldfile_open(const char *directory)
{
	char path[PATH_MAX];

	if (!realpath(directory, path))
		return -errno;
	if (file_is_open() && strcmp(path, file.directory) == 0)
		return 0;
	if (file.data.fd >= 0) {
		close_fd(&file.data.fd);
		mark_spans_inherited();
	}
	memcpy(file.directory, path, sizeof(path));
	return create_file(path);
}

bool coldfile_is_usable(void)
{
	if (file_is_open())
		return true;
	return create_file(file.directory) == 0;
}

static off_t offset_of(const char *address)
{
	return address - heap_start(TOBJ_HEAP_COLD);
}

void coldfile_finish_discards(void)
{
	if (file.hole_start < file.hole_end && file_is_open())
		fallocate(file.data.fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, file.hole_start,
			  file.hole_end - file.hole_start);
	file.hole_start = file.hole_end = 0;
}

/* Reading a mapping beyond its file's end raises SIGBUS, and a leak checker reads all of it. */
static int extend_sparsely(off_t size)
{
	struct stat status;

	if (fstat(file.data.fd, &status) < 0)
		return -errno;
	if (status.st_size < size && ftruncate(file.data.fd, size) < 0)
		return -errno;
	return 0;
}

int coldfile_map(struct span *span)
{
	int error = extend_sparsely(offset_of(span->base) + span_size(span));

	if (error)
		return error;
	/* The span may lie in the hole. */
	coldfile_finish_discards();
	if (mmap(span->base, span_size(span), PROT_READ | PROT_WRITE,
		 MAP_PRIVATE | MAP_FIXED | MAP_NORESERVE, file.data.fd,
		 offset_of(span->base)) == MAP_FAILED)
		return -errno;
	/* Reading ahead would bring back neighbours, which are as cold as ever. */
	madvise(span->base, span_size(span), MADV_RANDOM);
	span->backing = BACKING_FILE;
	span->first_fork = file.nr_forks + 1;
	span->last_fork = UINT32_MAX;
	return 0;
}

static int write_all(const char *destination, const struct iovec *objects, size_t count,
		     size_t size)
{
	/* The bare call, because sanitizers would object to a copy that may race and be vetoed. */
	long written =
		syscall(SYS_pwritev, file.data.fd, objects, count, offset_of(destination), 0);

	/* One call writes at most 2 GiB. */
	if (count == 1 && written > 0 && (size_t)written < size) {
		struct iovec rest = { (char *)objects->iov_base + written, size - written };

		return write_all(destination + written, &rest, 1, rest.iov_len);
	}
	if (written < 0)
		return -errno;
	return (size_t)written < size ? -ENOSPC : 0;
}

/* mlockall() gives even unwritten pages private copies, which would hide what the file holds. */
static int drop_private_copies(const char *address, size_t size)
{
	size_t offset = (uintptr_t)address % space.page_size;
	void *start = (void *)(address - offset);

	if (madvise(start, offset + size, MADV_DONTNEED) == 0)
		return 0;
	return madvise(start, offset + size, MADV_DONTNEED_LOCKED) < 0 ? -errno : 0;
}

int coldfile_write(const char *destination, const struct iovec *objects, size_t count, size_t size)
{
	int error = write_all(destination, objects, count, size);

	if (error)
		return error;
	return drop_private_copies(destination, size);
}

int coldfile_sync(void)
{
	return fdatasync(file.data.fd) < 0 ? -errno : 0;
}

void coldfile_evict(char *start, size_t size)
{
	/* The first unmaps the pages, and the second drops those that were never mapped. */
	madvise(start, size, MADV_PAGEOUT);
	if (file_is_open())
		posix_fadvise(file.data.fd, offset_of(start), size, POSIX_FADV_DONTNEED);
}

static bool any_child_maps_file(uint32_t first_fork, uint32_t last_fork)
{
	struct flock lock = { .l_type = F_WRLCK,
			      .l_start = first_fork,
			      .l_len = last_fork + 1 - first_fork };

	if (last_fork < first_fork)
		return false;
	/* Where the locks cannot tell, a child may. */
	if (file.last_unlocked_fork >= first_fork || !is_ours(&file.locks))
		return true;
	if (fcntl(file.locks.fd, F_OFD_GETLK, &lock) < 0)
		return true;
	return lock.l_type != F_UNLCK;
}

bool coldfile_last_child_remains(void)
{
	return file.nr_forks && any_child_maps_file(file.nr_forks, file.nr_forks);
}

bool coldfile_discard(struct span *span)
{
	if (!file_is_open())
		return true;
	span->last_fork = MIN(span->last_fork, file.nr_forks);
	if (any_child_maps_file(span->first_fork, span->last_fork))
		return false;
	/* Neighbours go together, as each hole can cost a round trip to the disk. */
	if (offset_of(span->base) != file.hole_end) {
		coldfile_finish_discards();
		file.hole_start = offset_of(span->base);
	}
	file.hole_end = offset_of(span->base) + span_size(span);
	return true;
}

/* The locks are on a memfd, because on overlayfs a mapping does not keep a file's lock alive. */
static bool open_locks(void)
{
	if (is_ours(&file.locks))
		return true;
	/* Any earlier children's locks are now out of sight. */
	file.last_unlocked_fork = file.nr_forks - 1;

	autoclose int fd = memfd_create("tierobj-forks", MFD_CLOEXEC);
	struct stat status;

	if (fd < 0 || fstat(fd, &status) < 0)
		return false;
	file.locks = (struct descriptor){ take_fd(fd), status.st_dev, status.st_ino };
	return true;
}

/* A mapping keeps the lock alive until exit or exec, whatever descriptors the child closes. */
static void *make_child_lock(void)
{
	struct flock lock = { .l_type = F_RDLCK, .l_start = file.nr_forks, .l_len = 1 };
	char path[64];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", file.locks.fd);
	autoclose int fd = open(path, O_RDONLY | O_CLOEXEC);

	if (fd < 0 || fcntl(fd, F_OFD_SETLK, &lock) < 0)
		return NULL;

	void *mapping = mmap(NULL, space.page_size, PROT_NONE, MAP_PRIVATE, fd, 0);

	return mapping == MAP_FAILED ? NULL : mapping;
}

void coldfile_before_fork(void)
{
	file.child_lock = NULL;
	if (!file_is_open())
		return;
	file.nr_forks++;
	file.child_lock = open_locks() ? make_child_lock() : NULL;
	if (!file.child_lock)
		file.last_unlocked_fork = file.nr_forks;
}

void coldfile_after_fork_in_parent(void)
{
	if (file.child_lock)
		munmap(file.child_lock, space.page_size);
}

void coldfile_after_fork_in_child(void)
{
	if (is_ours(&file.locks))
		close_fd(&file.locks.fd);
	if (file.data.fd < 0)
		return;
	close_fd(&file.data.fd);
	mark_spans_inherited();
}
