#include "server/workload/backing.h"

#include <pthread.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "common/text.h"
#include "server/base/files.h"

/*
 * The device of the kernel's internal tmpfs, which holds memfds, System V segments and shared
 * anonymous memory.
 */
static uint64_t shmem_device;

static void find_shmem_device(void)
{
	autoclose int memfd = memfd_create("tierd", MFD_CLOEXEC);
	struct stat status;

	if (!fstat(memfd, &status))
		shmem_device = status.st_dev;
}

static bool is_kernels_shmem(const struct mapping *mapping)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, find_shmem_device);
	return mapping->file.device == shmem_device;
}

/* Files on FUSE and network file systems are left alone, as even opening one can hang. */
static enum backing backing_of_type(const char *type)
{
	static const char *const local[] = { "btrfs ", "bcachefs ", "overlay ", "zfs " };

	for (size_t i = 0; i < ARRAY_SIZE(local); i++)
		if (text_after(type, local[i]))
			return BACKING_DISK;
	return text_after(type, "tmpfs ") ? BACKING_SHMEM : BACKING_OTHER;
}

static int by_device(const void *left, const void *right)
{
	return COMPARE(((const struct file_system *)left)->device,
		       ((const struct file_system *)right)->device);
}

void backings_parse(struct backings *backings, char *mountinfo)
{
	backings->mounts.count = 0;
	each_line(line, mountinfo) {
		const char *separator = strstr(line, " - ");
		unsigned minor_number;

		if (!separator || sscanf(line, "%*u %*u 0:%u", &minor_number) != 1)
			continue;

		struct file_system mount = { makedev(0, minor_number),
					     backing_of_type(separator + 3) };

		if (mount.backing != BACKING_OTHER)
			vec_push(&backings->mounts, mount);
	}
	vec_sort_unique(&backings->mounts, by_device);
}

void backings_read(struct backings *backings, int dir, const mapping_list *mappings)
{
	bool needs_mounts = false;
	struct stat namespace;

	vec_each(mapping, mappings)
		needs_mounts |= !mapping->anonymous && !major(mapping->file.device) &&
				!is_kernels_shmem(mapping);

	autofree char *mountinfo = needs_mounts ? read_text(dir, "mountinfo") : NULL;

	backings_parse(backings, mountinfo);
	backings->ipc_namespace = fstatat(dir, "ns/ipc", &namespace, 0) ? 0 : namespace.st_ino;
}

static enum backing backing_of(const struct backings *backings, const struct mapping *mapping)
{
	if (mapping->anonymous)
		return BACKING_OTHER;
	if (major(mapping->file.device))
		return BACKING_DISK;
	if (is_kernels_shmem(mapping))
		return BACKING_SHMEM;

	size_t at = vec_position(mount, &backings->mounts, mount->device < mapping->file.device);

	if (at == backings->mounts.count ||
	    backings->mounts.items[at].device != mapping->file.device)
		return BACKING_OTHER;
	return backings->mounts.items[at].backing;
}

void backings_apply(const struct backings *backings, struct mapping *mapping)
{
	mapping->backing = backing_of(backings, mapping);
	/* A segment's inode number is its id, which each IPC namespace counts from zero. */
	if (mapping->system_v)
		mapping->file.name += backings->ipc_namespace;
}
