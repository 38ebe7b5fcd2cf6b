#include "host.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/mempolicy.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>

#include "support.h"

#define NODES "/sys/devices/system/node/"

enum {
	TEXT_SIZE = 4096
};

static const char *read_text(const char *path, char text[TEXT_SIZE])
{
	autoclose int fd = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t length = fd < 0 ? 0 : read(fd, text, TEXT_SIZE - 1);

	text[MAX(length, 0)] = '\0';
	return text;
}

static uint64_t number_after(const char *text, const char *label)
{
	const char *found = strstr(text, label);

	return found ? strtoull(found + strlen(label), NULL, 10) : 0;
}

uint64_t host_anonymous_bytes(void)
{
	char text[TEXT_SIZE];

	read_text("/proc/self/status", text);
	return (number_after(text, "\nRssAnon:") + number_after(text, "\nVmSwap:")) * KIB;
}

uint64_t host_swapped_bytes(void)
{
	char text[TEXT_SIZE];

	return number_after(read_text("/proc/self/status", text), "\nVmSwap:") * KIB;
}

uint64_t host_max_mappings(void)
{
	char text[TEXT_SIZE];

	return number_after(read_text("/proc/sys/vm/max_map_count", text), "");
}

static uint64_t node_free_bytes(unsigned long node, const uint32_t *slow, size_t nr_slow)
{
	char path[sizeof(NODES) + 40], text[TEXT_SIZE];

	for (size_t i = 0; i < nr_slow; i++)
		if (slow[i] == node)
			return 0;
	snprintf(path, sizeof(path), NODES "node%lu/meminfo", node);
	return number_after(read_text(path, text), "MemFree:") * KIB;
}

static uint64_t fast_free_bytes(const uint32_t *slow_nodes, size_t nr_slow_nodes)
{
	char list[TEXT_SIZE], *cursor = list;
	struct sysinfo machine;
	uint64_t bytes = 0;

	/* A kernel without NUMA support has no such file. */
	if (!*read_text(NODES "has_cpu", list))
		return sysinfo(&machine) ? 0 : (uint64_t)machine.freeram * machine.mem_unit;
	do {
		unsigned long first = strtoul(cursor, &cursor, 10);
		unsigned long last = *cursor == '-' ? strtoul(cursor + 1, &cursor, 10) : first;

		for (unsigned long node = first; node <= last; node++)
			bytes += node_free_bytes(node, slow_nodes, nr_slow_nodes);
	} while (*cursor++ == ',');
	return bytes;
}

/* UINT64_MAX if the file is absent or says "max". */
static uint64_t read_size(const char *directory, const char *name)
{
	char path[PATH_MAX + NAME_MAX], text[TEXT_SIZE], *end;

	snprintf(path, sizeof(path), "%s/%s", directory, name);

	uint64_t size = strtoull(read_text(path, text), &end, 10);

	return end == text ? UINT64_MAX : size;
}

/* Where version 1 or 2 of cgroups keeps the memory controller's files. */
struct memory_controller {
	const char *line, *mount; /* what marks its line of /proc/self/cgroup; its directory */
	const char *usage, *limits[2];
};

static uint64_t headroom_in(const char *directory, const struct memory_controller *controller)
{
	uint64_t limit = UINT64_MAX;

	for (size_t i = 0; i < ARRAY_SIZE(controller->limits) && controller->limits[i]; i++) {
		uint64_t size = read_size(directory, controller->limits[i]);

		limit = MIN(limit, size);
	}

	if (limit == UINT64_MAX)
		return UINT64_MAX;

	uint64_t usage = read_size(directory, controller->usage);

	return usage == UINT64_MAX ? UINT64_MAX : subtract_or_zero(limit, usage);
}

uint64_t host_cgroup_headroom(const char *membership_path, const char *cgroup_root)
{
	static const struct memory_controller controllers[] = {
		{ "0::", "", "memory.current", { "memory.max", "memory.high" } },
		{ ":memory:", "/memory", "memory.usage_in_bytes", { "memory.limit_in_bytes" } },
	};
	char membership[TEXT_SIZE], directory[PATH_MAX];
	uint64_t least = UINT64_MAX;

	read_text(membership_path, membership);
	for (size_t i = 0; i < ARRAY_SIZE(controllers); i++) {
		const struct memory_controller *controller = &controllers[i];
		const char *path = strstr(membership, controller->line);

		if (!path)
			continue;
		path += strlen(controller->line);
		snprintf(directory, sizeof(directory), "%s%s%.*s", cgroup_root, controller->mount,
			 (int)strcspn(path, "\n"), path);
		/* Up to the root, which in a container is the container's own cgroup. */
		for (char *slash = directory + strlen(directory);
		     slash && slash >= directory + strlen(cgroup_root);
		     slash = strrchr(directory, '/')) {
			*slash = '\0';

			uint64_t headroom = headroom_in(directory, controller);

			least = MIN(least, headroom);
		}
	}
	return least;
}

uint64_t host_obtainable_bytes(const uint32_t *slow_nodes, size_t nr_slow_nodes)
{
	uint64_t on_nodes = fast_free_bytes(slow_nodes, nr_slow_nodes);
	uint64_t in_cgroup = host_cgroup_headroom("/proc/self/cgroup", "/sys/fs/cgroup");

	return MIN(on_nodes, in_cgroup);
}

void host_forbid_migration_on_touch(void)
{
	int mode;

	/* MPOL_LOCAL allocates as the default does, but lacks its migrate-on-fault flag. */
	if (syscall(SYS_get_mempolicy, &mode, NULL, 0, NULL, 0) == 0 && mode == MPOL_DEFAULT)
		syscall(SYS_set_mempolicy, MPOL_LOCAL, NULL, 0);
}
