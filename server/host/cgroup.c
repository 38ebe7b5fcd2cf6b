#include "server/host/cgroup.h"

#include <inttypes.h>

#include "common/text.h"
#include "server/base/files.h"

bool cgroups_account_memory(int sys)
{
	autofree char *enabled = read_text(sys, CGROUP_ROOT "/cgroup.subtree_control");

	return enabled && strstr(enabled, "memory");
}

/* A size in bytes, or "max". */
static uint64_t read_pages(int sys, const char *path, const char *name, uint64_t if_absent)
{
	autofree char *text = read_text(sys, CGROUP_ROOT "%s/%s", path, name);

	if (!text)
		return if_absent;
	return text_after(text, "max") ? UINT64_MAX : strtoull(text, NULL, 10) / PAGE_BYTES;
}

uint64_t cgroup_swapped_pages(int sys, const char *path)
{
	return read_pages(sys, path, "memory.swap.current", 0);
}

/* Of a line such as "active_anon N0=4096 N1=0", the part on slow nodes. */
static uint64_t slow_pages(const char *numa_stat, const char *key, const struct topology *topology)
{
	const char *at = field_text(numa_stat, key);
	uint64_t bytes, pages = 0;

	for (int id, length; at && sscanf(at, "N%d=%" SCNu64 "%n", &id, &bytes, &length) == 2;
	     at += length + (at[length] == ' ')) {
		int position = topology_find(topology, id);

		if (position != NO_NODE && topology->nodes[position].place == PLACE_SLOW)
			pages += bytes / PAGE_BYTES;
	}
	return pages;
}

static void add_lists(struct cgroup_usage *sum, const char *stat, const char *numa_stat,
		      const struct topology *topology, bool may_swap)
{
	/*
	 * Each page is on exactly one LRU list. The other figures overlap, as "file" and "shmem"
	 * do.
	 */
	static const struct {
		const char *key;
		bool cache, swappable;
	} lists[] = {
		{ "inactive_anon ", .swappable = true },
		{ "active_anon ", .swappable = true },
		{ "inactive_file ", .cache = true },
		{ "active_file ", .cache = true },
		{ .key = "unevictable " },
	};

	for (size_t i = 0; i < ARRAY_SIZE(lists); i++) {
		uint64_t all = field_number(stat, lists[i].key) / PAGE_BYTES;
		uint64_t slow = slow_pages(numa_stat, lists[i].key, topology);
		uint64_t fast = subtract_or_zero(all, slow);

		sum->pages[PLACE_FAST] += fast;
		sum->pages[PLACE_SLOW] += slow;
		sum->cache += lists[i].cache ? all : 0;
		sum->fast_cache += lists[i].cache ? fast : 0;
		sum->swappable += lists[i].swappable && may_swap ? all : 0;
	}
}

bool cgroup_add_usage(struct cgroup_usage *sum, int sys, const char *path,
		      const struct topology *topology)
{
	autofree char *stat = read_text(sys, CGROUP_ROOT "%s/memory.stat", path);
	autofree char *numa_stat = topology_has(topology, PLACE_SLOW, NULL)
					   ? read_text(sys, CGROUP_ROOT "%s/memory.numa_stat", path)
					   : NULL;
	autofree char *pressure = read_text(sys, CGROUP_ROOT "%s/memory.pressure", path);
	autofree char *cpu = read_text(sys, CGROUP_ROOT "%s/cpu.stat", path);
	const char *stalled = pressure ? strstr(pressure, "total=") : NULL;

	if (!stat)
		return false;

	struct cgroup_allowance allowance = cgroup_allowance(sys, path);
	bool may_swap = allowance.swap_room >= 2 * CHUNK_PAGES;

	if (!may_swap)
		sum->swap_limit = allowance.swap_limit;
	add_lists(sum, stat, numa_stat, topology, may_swap);
	sum->pages[PLACE_SWAP] += cgroup_swapped_pages(sys, path);
	sum->inactive_cache += field_number(stat, "inactive_file ") / PAGE_BYTES;
	sum->inactive_swappable += may_swap ? field_number(stat, "inactive_anon ") / PAGE_BYTES : 0;
	sum->swap_cache += field_number(stat, "swapcached ") / PAGE_BYTES;
	sum->dirty += field_number(stat, "file_dirty ") / PAGE_BYTES;
	sum->swap_refaults += field_number(stat, "workingset_refault_anon ");
	sum->cache_refaults += field_number(stat, "workingset_refault_file ");
	sum->activations += field_number(stat, "pgactivate ");
	sum->stalled_us += field_number(stalled, "total=");
	sum->cpu_us += field_number(cpu, "usage_usec ");
	return true;
}

uint64_t cgroup_refaults(int sys, const char *path)
{
	autofree char *stat = read_text(sys, CGROUP_ROOT "%s/memory.stat", path);

	return field_number(stat, "workingset_refault_anon ") +
	       field_number(stat, "workingset_refault_file ");
}

static const char *const protections[] = { "memory.min", "memory.low" };
/* Past swap.high the kernel still swaps, but throttles the cgroup for it. */
static const char *const swap_limits[] = { "memory.swap.max", "memory.swap.high" };

static void apply_protections(struct cgroup_allowance *allowance, int sys, const char *path)
{
	for (size_t i = 0; i < ARRAY_SIZE(protections); i++) {
		uint64_t kept = read_pages(sys, path, protections[i], 0);

		if (!kept)
			continue;

		uint64_t beyond =
			subtract_or_zero(read_pages(sys, path, "memory.current", 0), kept);

		if (beyond < allowance->unprotected) {
			allowance->unprotected = beyond;
			allowance->protection = protections[i];
		}
	}
}

static void apply_swap_limits(struct cgroup_allowance *allowance, int sys, const char *path)
{
	for (size_t i = 0; i < ARRAY_SIZE(swap_limits); i++) {
		uint64_t limit = read_pages(sys, path, swap_limits[i], UINT64_MAX);

		if (limit == UINT64_MAX)
			continue;

		uint64_t room = subtract_or_zero(limit, cgroup_swapped_pages(sys, path));

		if (room < allowance->swap_room) {
			allowance->swap_room = room;
			allowance->swap_limit = swap_limits[i];
			allowance->swap_limit_is_enforced =
				!strcmp(swap_limits[i], "memory.swap.max");
		}
	}
}

struct cgroup_allowance cgroup_allowance(int sys, const char *path)
{
	struct cgroup_allowance allowance = { .unprotected = UINT64_MAX, .swap_room = UINT64_MAX };
	autofree char *level = xstrdup(path);

	/* The root is included, since in a cgroup namespace it may have settings. */
	for (;;) {
		char *slash = strrchr(level, '/');

		apply_protections(&allowance, sys, level);
		apply_swap_limits(&allowance, sys, level);
		if (!slash)
			return allowance;
		*slash = '\0';
	}
}

uint64_t cgroup_headroom(int sys, const char *path)
{
	autofree char *level = xstrdup(path);
	uint64_t headroom = UINT64_MAX;

	for (char *slash = strchr(level, '\0'); slash; slash = strrchr(level, '/')) {
		*slash = '\0';

		uint64_t max = read_pages(sys, level, "memory.max", UINT64_MAX);
		uint64_t high = read_pages(sys, level, "memory.high", UINT64_MAX);
		uint64_t room = subtract_or_zero(MIN(max, high),
						 read_pages(sys, level, "memory.current", 0));

		headroom = MIN(headroom, room);
	}
	return headroom;
}

bool cgroup_has_own_terms(int sys, const char *path)
{
	for (size_t i = 0; i < ARRAY_SIZE(protections); i++)
		if (read_pages(sys, path, protections[i], 0))
			return true;
	for (size_t i = 0; i < ARRAY_SIZE(swap_limits); i++)
		if (read_pages(sys, path, swap_limits[i], UINT64_MAX) != UINT64_MAX)
			return true;
	return false;
}

int cgroup_check_reclaim(int sys, const char *path)
{
	autofree char *name = xasprintf(CGROUP_ROOT "%s/memory.reclaim", path);
	autoclose int fd = openat(sys, name, O_WRONLY | O_CLOEXEC);

	return fd < 0 ? -errno : 0;
}

int cgroup_reclaim(int sys, const char *path, uint64_t pages, int swappiness)
{
	autofree char *request = NULL;

	if (swappiness == SWAPPINESS_DEFAULT)
		request = xasprintf("%" PRIu64, pages * PAGE_BYTES);
	else
		request = xasprintf("%" PRIu64 " swappiness=%d", pages * PAGE_BYTES, swappiness);

	return write_text(request, sys, CGROUP_ROOT "%s/memory.reclaim", path);
}

uint64_t frame_charge(int charges, uint64_t frame)
{
	uint64_t inode;

	if (charges < 0 || !frame ||
	    pread(charges, &inode, sizeof(inode), frame * sizeof(inode)) <= 0)
		return 0;
	return inode;
}
