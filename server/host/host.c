#include "server/host/host.h"

#include <sys/sysinfo.h>

#include "common/clock.h"
#include "common/text.h"
#include "common/units.h"
#include "server/base/files.h"
#include "server/base/log.h"
#include "server/host/cgroup.h"

/*
 * How often the kernel's watermarks are read. Sooner follows a change of min_free_kbytes sooner,
 * but /proc/zoneinfo is slow to read.
 */
enum {
	RESERVES_EVERY_MS = 5000,
	RESERVES_WITHOUT_SLOW_TIER_MS = 60000,
};

static uint64_t largest_cache_bytes(int sys)
{
	autoclosedir DIR *caches = list_directory(sys, "devices/system/cpu/cpu0/cache");
	uint64_t largest = 0;

	for (uint64_t index, bytes; next_numbered(caches, "index", &index);) {
		autofree char *size = read_text(dirfd(caches), "index%u/size", (unsigned)index);

		if (size && parse_size(size, &bytes))
			largest = MAX(largest, bytes);
	}
	return largest;
}

bool host_open(struct host *host, const char *proc_root, const char *sys_root, struct error *error)
{
	host->roots = (struct roots){ open_directory(AT_FDCWD, "%s", proc_root),
				      open_directory(AT_FDCWD, "%s", sys_root) };
	if (host->roots.proc < 0 || host->roots.sys < 0)
		return fail(error, "cannot open %s: %m",
			    host->roots.sys < 0 ? sys_root : proc_root);

	autofree char *boot_id = read_text(host->roots.proc, "sys/kernel/random/boot_id");

	if (!boot_id)
		return fail(error, "%s is not procfs: it has no boot id", proc_root);
	text_copy(host->boot_id, boot_id);
	host->cache_bytes = largest_cache_bytes(host->roots.sys);
	if (sysconf(_SC_PAGESIZE) != PAGE_BYTES)
		return fail(error, "only kernels with 4 KiB pages are supported");
	return true;
}

void host_close(struct host *host)
{
	frames_put(take_pointer(host->frames));
	delays_close(&host->delays);
}

struct node_set host_discover(struct host *host, const struct tier_settings *settings)
{
	struct topology before = host->topology;
	struct node_set lost = { 0 };

	topology_discover(&host->topology, host->roots, settings);
	host->generation++;
	host->is_outdated = false;
	host->demand = (struct demand){ 0 };
	tier_load_forget(&host->slow_load);
	host->swap_allowed = settings->swap;
	frames_put(host->frames);
	host->frames = frames_load(host->roots, &host->topology);
	topology_each(node, &before) {
		if (node->place == PLACE_SLOW &&
		    !node_set_has(&host->topology.with_memory, node->id)) {
			node_set_add(&host->lost_nodes, node->id);
			node_set_add(&lost, node->id);
		}
	}
	if (*host->topology.warning && strcmp(host->topology.warning, before.warning))
		log_warning("%s", host->topology.warning);
	return lost;
}

bool host_refresh(struct host *host)
{
	if (monotonic_ms() >= host->reserves_due_ms) {
		topology_read_reserves(&host->topology, host->roots.proc);
		host->reserves_due_ms =
			monotonic_ms() + (host_has_slow_tier(host) ? RESERVES_EVERY_MS
								   : RESERVES_WITHOUT_SLOW_TIER_MS);
	}
	swap_read(&host->swap, host->roots);
	host->has_memory_cgroups = cgroups_account_memory(host->roots.sys);
	host->kernel = kernel_tiering_read(host->roots);
	return host_refresh_nodes(host);
}

bool host_refresh_nodes(struct host *host)
{
	host->is_outdated |= !topology_refresh(&host->topology, host->roots);
	return !host->is_outdated;
}

void host_follow_costs(struct host *host, struct costs_in_use in_use, struct work_queue *queue)
{
	struct topology *topology = &host->topology;

	if (in_use.slow_tier && host_has_slow_tier(host))
		tier_load_follow(&host->slow_load, topology, queue);
	topology->costs.slow_ns = topology->resting_slow_ns * (1 + host->slow_load.excess);
	if (in_use.swap || in_use.cache) {
		refault_cost_follow(&host->refault_cost, host->roots.proc,
				    in_use.swap && host_has_swap(host), queue);
		delays_follow(&host->delays, host->roots.proc);
	}
	if (!in_use.slow_tier && !in_use.swap && !in_use.cache) {
		host->cpu_load = (struct cpu_load){ 0 };
		return;
	}

	autofree char *stat = read_text(host->roots.proc, "stat");

	cpu_load_update(&host->cpu_load, stat, get_nprocs(), clock_ns(CLOCK_PROCESS_CPUTIME_ID));
}
