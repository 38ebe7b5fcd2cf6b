/* pod_swap.c - `tierctl doctor` says what pods that may not swap still give up, and the remedy. */
#include "server/api/diagnose.h"

#define KUBELET_ADVICE                                                                     \
	"set failSwapOn: false and memorySwap.swapBehavior: LimitedSwap for the kubelet; " \
	"only Burstable pods then get swap"

static bool forbids_swap(int parent, const char *cgroup)
{
	uint64_t limit;

	return !read_u64(&limit, parent, "%s/memory.swap.max", cgroup) && !limit;
}

/* The kubelet sets the limit on each container, below the pod's own cgroup. */
static bool has_container_without_swap(int sys, const path_list *paths)
{
	vec_each(path, paths) {
		autoclosedir DIR *list = list_directory(sys, CGROUP_ROOT "%s", *path);

		for (const struct dirent *entry; list && (entry = readdir(list));)
			if (entry->d_type == DT_DIR && forbids_swap(dirfd(list), entry->d_name))
				return true;
	}
	return false;
}

static void examine(struct api *api, struct diagnosis *diagnosis)
{
	const char *saved = host_has_slow_tier(api->host)
				    ? "cold page cache, and what the slow node takes"
				    : "cold page cache";
	unsigned pods = 0, without_swap = 0;

	if (!api->config->kubernetes || !api->host->swap_allowed)
		return;
	if (!api->host->swap.total_bytes) {
		diagnosis_add(diagnosis, "pod swap", VERDICT_NOTE,
			      KUBELET_ADVICE "\nonly then add zram or swap to the node",
			      "the node has no swap, so pods give up only %s", saved);
		return;
	}
	vec_each(service, &api->workloads->services) {
		if (rule_of((*service)->assignment)->selector.kind != SELECT_POD)
			continue;
		pods++;
		without_swap += has_container_without_swap(api->host->roots.sys,
							   &(*service)->cgroups.paths);
	}
	if (without_swap)
		diagnosis_add(diagnosis, "pod swap", VERDICT_NOTE, KUBELET_ADVICE,
			      "%u of %u pods may not swap, and give up only %s", without_swap, pods,
			      saved);
}

static const struct examiner pod_swap_examiner = { examine };
REGISTER_EXAMINER(pod_swap_examiner);
