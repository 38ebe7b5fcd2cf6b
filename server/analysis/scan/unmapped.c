#include "server/analysis/scan/unmapped.h"

#include <linux/kernel-page-flags.h>
#include <linux/magic.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/vfs.h>

#include "common/text.h"
#include "server/base/files.h"
#include "server/host/cgroup.h"
#include "server/workload/pagemap.h"

enum {
	/* 1024 pages put a share within about 3 points. Each is a mapping of ours for a moment. */
	WANTED_PAGES = 1024,
	MAX_PAGES = 4 * WANTED_PAGES,
	/* These bound the work. More draws find the cache of files that are mostly on disk. */
	MAX_DRAWS = 16384,
	MAX_LINKS = 16384,
};

/* 64 TiB. Only this much of a sparse file is looked at, so that sums cannot overflow. */
#define MAX_FILE_PAGES (UINT64_C(1) << 34)

#define ZFS_MAGIC 0x2fc12fc1
#define BCACHEFS_MAGIC 0xca451a4e

/* A file, and the link in procfs that leads to it. */
struct open_file {
	uint64_t device, inode, pages;
	enum memory_kind kind;
	char link[64];
};

struct file_search {
	int proc;
	VEC(struct open_file) files;
	unsigned links;
	bool uses_async_io, incomplete;
};

static bool has_flag(uint64_t flags, unsigned bit)
{
	return flags >> bit & 1;
}

static uint64_t read_flags(int file, uint64_t frame)
{
	uint64_t flags;

	return pread(file, &flags, sizeof(flags), frame * sizeof(flags)) > 0 ? flags : 0;
}

/* Opening a file of FUSE or the network can hang, or make a server act. */
static bool is_local(const struct statfs *file_system)
{
	static const uint32_t local[] = { TMPFS_MAGIC,	     EXT4_SUPER_MAGIC,	   XFS_SUPER_MAGIC,
					  BTRFS_SUPER_MAGIC, F2FS_SUPER_MAGIC,	   ZFS_MAGIC,
					  BCACHEFS_MAGIC,    OVERLAYFS_SUPER_MAGIC };

	for (size_t i = 0; i < ARRAY_SIZE(local); i++)
		if ((uint32_t)file_system->f_type == local[i])
			return true;
	return false;
}

/* Gives a descriptor for the path alone, and fills in the rest; negative if it is no local file. */
static int examine(int proc, struct open_file *file)
{
	autoclose int path = openat(proc, file->link, O_PATH | O_CLOEXEC);
	struct statfs file_system;
	struct stat status;

	if (path < 0 || fstatfs(path, &file_system) || !is_local(&file_system) ||
	    fstat(path, &status) || !S_ISREG(status.st_mode))
		return -1;
	file->device = status.st_dev;
	file->inode = status.st_ino;
	file->pages = MIN((uint64_t)status.st_size / PAGE_BYTES, MAX_FILE_PAGES);
	file->kind = file_system.f_type == TMPFS_MAGIC ? MEMORY_SHARED : MEMORY_CACHE;
	return take_fd(path);
}

/* Opening the file would break the lease. */
static bool holds_lease(int proc, pid_t pid, const char *descriptor)
{
	autofree char *info = read_text(proc, "%d/fdinfo/%s", pid, descriptor);

	return !info || strstr(info, "LEASE");
}

static void consider_link(struct file_search *search, pid_t pid, const char *folder,
			  const char *name)
{
	bool is_descriptor = !strcmp(folder, "fd");
	struct open_file file = { 0 };
	char target[32] = "";

	snprintf(file.link, sizeof(file.link), "%d/%.9s/%.40s", pid, folder, name);
	if (readlinkat(search->proc, file.link, target, sizeof(target) - 1) < 0)
		return;
	if (text_after(target, "anon_inode:[io_uring]") || text_after(target, "/[aio]"))
		search->uses_async_io = true;
	if (*target != '/')
		return;

	autoclose int path = examine(search->proc, &file);

	if (path < 0 || !file.pages)
		return;
	/* A program's libraries are left out: their cache is mostly charged to someone else. */
	if (is_descriptor ? !holds_lease(search->proc, pid, name) : file.kind == MEMORY_SHARED)
		vec_push(&search->files, file);
}

static void search_folder(struct file_search *search, pid_t pid, const char *folder)
{
	autoclosedir DIR *links = list_directory(search->proc, "%d/%s", pid, folder);

	for (struct dirent *link; links && (link = readdir(links));) {
		if (++search->links > MAX_LINKS) {
			search->incomplete = true;
			return;
		}
		if (*link->d_name != '.')
			consider_link(search, pid, folder, link->d_name);
	}
}

static int by_inode(const void *left, const void *right)
{
	const struct open_file *a = left, *b = right;

	if (a->device != b->device)
		return COMPARE(a->device, b->device);
	return COMPARE(a->inode, b->inode);
}

/* The descriptor may have come to mean another file since it was listed. */
static int reopen(int proc, const struct open_file *file)
{
	struct open_file now = *file;
	autoclose int path = examine(proc, &now);

	if (path < 0 || by_inode(&now, file))
		return -1;

	autofree char *ours = xasprintf("self/fd/%d", path);
	int fd = openat(proc, ours, O_RDONLY | O_NONBLOCK | O_CLOEXEC | O_NOATIME);

	return fd >= 0 ? fd : openat(proc, ours, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
}

/* The page in a mapping of our own, or NULL if it is not in memory. */
static void *map_if_resident(int fd, uint64_t page)
{
	void *memory = mmap(NULL, PAGE_BYTES, PROT_READ, MAP_SHARED, fd, page << PAGE_SHIFT);
	unsigned char resident = 0;
	char byte;

	if (memory == MAP_FAILED)
		return NULL;
	if (mincore(memory, PAGE_BYTES, &resident) || !(resident & 1)) {
		munmap(memory, PAGE_BYTES);
		return NULL;
	}
	/* Keep it out of the server's lock on its own memory, and start no readahead. */
	munlock(memory, PAGE_BYTES);
	madvise(memory, PAGE_BYTES, MADV_RANDOM);
	/* Unlike a plain read, this raises no SIGBUS if the file has shrunk. */
	process_vm_writev(getpid(), &(struct iovec){ memory, 1 }, 1, &(struct iovec){ &byte, 1 }, 1,
			  0);
	/* The kernel takes no access through a sequential mapping as a sign of use. */
	madvise(memory, PAGE_BYTES, MADV_SEQUENTIAL);
	return memory;
}

struct drawing {
	struct unmapped_probe *probe;
	const struct probe_target *target;
	int pagemap, flags, charges;
	VEC(void *) mapped;
};

/* False if another process maps the page too, or it is not the service's. */
static bool keep_page(struct drawing *drawing, const void *memory, enum memory_kind kind)
{
	uint64_t state;

	pagemap_read(drawing->pagemap, (uintptr_t)memory >> PAGE_SHIFT, 1, &state);

	struct probed_page page = { .frame = state & PAGEMAP_FRAME, .kind = kind };
	uint64_t flags = read_flags(drawing->flags, page.frame);

	if (!(state & PAGEMAP_PRESENT) || !(state & PAGEMAP_EXCLUSIVE) || !page.frame)
		return false;
	/* A folio is aligned to its size. */
	while (has_flag(flags, KPF_COMPOUND_TAIL) && page.frame) {
		page.frame &= page.frame - 1;
		flags = read_flags(drawing->flags, page.frame);
	}
	page.was_active = has_flag(flags, KPF_ACTIVE);
	page.charge = frame_charge(drawing->charges, page.frame);
	vec_each(charge, &drawing->target->charges) {
		if (*charge == page.charge) {
			vec_push(&drawing->probe->pages, page);
			return true;
		}
	}
	return false;
}

static void draw_page(struct drawing *drawing, int fd, uint64_t page, enum memory_kind kind)
{
	void *memory = map_if_resident(fd, page);

	if (!memory)
		return;
	if (keep_page(drawing, memory, kind))
		vec_push(&drawing->mapped, memory);
	else
		munmap(memory, PAGE_BYTES);
}

/* One mapping of the whole file makes a draw that misses cost one system call, and not three. */
struct residency {
	char *memory;
	size_t size;
};

static struct residency residency_open(int fd, uint64_t pages)
{
	struct residency residency = { .size = pages * PAGE_BYTES };

	residency.memory = mmap(NULL, residency.size, PROT_NONE, MAP_SHARED, fd, 0);
	return residency;
}

static void residency_close(struct residency *residency)
{
	if (residency->memory != MAP_FAILED)
		munmap(residency->memory, residency->size);
}

static bool may_be_resident(const struct residency *residency, uint64_t page)
{
	unsigned char resident;

	if (residency->memory == MAP_FAILED ||
	    mincore(residency->memory + page * PAGE_BYTES, PAGE_BYTES, &resident))
		return true;
	return resident & 1;
}

/* With the files laid end to end, one page is drawn at random from each stride. */
static void draw_pages(struct drawing *drawing, const struct file_search *search)
{
	uint64_t all = 0, first = 0, strides = 0;

	vec_each(file, &search->files)
		all += file->pages;

	uint64_t stride = 1 + MAX(all / MAX_DRAWS,
				  drawing->target->unmapped_bytes / PAGE_BYTES / WANTED_PAGES);
	uint64_t next = random() % stride;

	drawing->probe->bytes_each = stride * PAGE_BYTES;
	vec_each(file, &search->files) {
		uint64_t end = first + file->pages;
		autoclose int fd = next < end ? reopen(search->proc, file) : -1;
		cleanup_with(residency_close) struct residency residency =
			residency_open(fd, file->pages);

		for (; next < end && strides < MAX_DRAWS;
		     next = ++strides * stride + random() % stride)
			if (fd >= 0 && drawing->mapped.count < MAX_PAGES &&
			    may_be_resident(&residency, next - first))
				draw_page(drawing, fd, next - first, file->kind);
		first = end;
	}
}

static void probe_files(struct unmapped_probe *probe, const struct probe_target *target,
			const struct file_search *search)
{
	autoclose int pagemap = openat(search->proc, "self/pagemap", O_RDONLY | O_CLOEXEC);
	autoclose int flags = openat(search->proc, "kpageflags", O_RDONLY | O_CLOEXEC);
	autoclose int charges = openat(search->proc, "kpagecgroup", O_RDONLY | O_CLOEXEC);
	struct drawing drawing = { .probe = probe,
				   .target = target,
				   .pagemap = pagemap,
				   .flags = flags,
				   .charges = charges };

	if (pagemap < 0 || flags < 0 || charges < 0)
		return;
	draw_pages(&drawing, search);
	/* 3 is for the pages of files alone. */
	if (drawing.mapped.count && write_text("3", search->proc, "self/clear_refs"))
		probe->pages.count = 0;
	vec_each(memory, &drawing.mapped)
		munmap(*memory, PAGE_BYTES);
	vec_free(&drawing.mapped);
}

void unmapped_probe_start(struct unmapped_probe *probe, const struct probe_target *target,
			  struct roots roots)
{
	struct file_search search = { .proc = roots.proc };

	vec_each(pid, &target->pids) {
		search_folder(&search, *pid, "fd");
		search_folder(&search, *pid, "map_files");
	}
	vec_sort_unique(&search.files, by_inode);
	probe->uses_async_io = search.uses_async_io;
	probe->complete = !search.incomplete;
	probe_files(probe, target, &search);
	vec_free(&search.files);
}

static bool was_used(const struct probed_page *page, uint64_t flags)
{
	/* A second use moves a page to the active list, and clears its flag again. */
	if (has_flag(flags, KPF_REFERENCED) || (has_flag(flags, KPF_ACTIVE) && !page->was_active))
		return true;
	/* Not every file system sets the flag on a write. Shared memory is always dirty. */
	return page->kind == MEMORY_CACHE && has_flag(flags, KPF_DIRTY);
}

void unmapped_probe_read(const struct unmapped_probe *probe, struct roots roots,
			 struct coldness kinds[MEMORY_KINDS])
{
	if (!probe->pages.count)
		return;

	autoclose int flags_file = openat(roots.proc, "kpageflags", O_RDONLY | O_CLOEXEC);
	autoclose int charges = openat(roots.proc, "kpagecgroup", O_RDONLY | O_CLOEXEC);

	vec_each(page, &probe->pages) {
		uint64_t flags = read_flags(flags_file, page->frame);

		/* It may have been freed, or be mapped by now and so be counted with a process. */
		if (!has_flag(flags, KPF_LRU) || has_flag(flags, KPF_MMAP) ||
		    frame_charge(charges, page->frame) != page->charge)
			continue;
		if (was_used(page, flags) || has_flag(flags, KPF_UNEVICTABLE))
			kinds[page->kind].used += probe->bytes_each;
		else
			kinds[page->kind].cold += probe->bytes_each;
	}
}
