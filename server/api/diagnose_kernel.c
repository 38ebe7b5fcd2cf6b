/* diagnose_kernel.c - what distributions leave out of their kernels, and how to get it. */
#include "server/api/diagnose.h"
#include "server/host/cgroup.h"
#include "server/host/kernel_features.h"

static void examine_damon(const struct api *api, struct diagnosis *diagnosis)
{
	const char *holder = kernel_damon_holder(api->host->roots);

	if (!holder)
		return;
	diagnosis_add(diagnosis, "damon", VERDICT_NOTE,
		      arena_printf(&diagnosis->arena,
				   "echo N >/sys/module/%s/parameters/enabled\n"
				   "systemctl reload tierd\n"
				   "# to keep it so, boot with %s.enabled=0",
				   holder, holder),
		      "the kernel's %s keeps DAMON to itself; reclaim by cgroup works without it",
		      holder);
}

static void examine(struct api *api, struct diagnosis *diagnosis)
{
	struct roots roots = api->host->roots;

	if (api->host->has_memory_cgroups && cgroup_check_reclaim(roots.sys, "") == -ENOENT)
		diagnosis_add(diagnosis, "memory.reclaim", VERDICT_NOTE, "use Linux 5.19 or later",
			      "this kernel lacks it: memory is swapped out only by address, which "
			      "needs a watcher or a shim");
	if (!kernel_reports_pressure(roots))
		diagnosis_add(diagnosis, "pressure", VERDICT_NOTE, "boot with psi=1",
			      "the kernel does not report it, so only refaults slow reclaim down");
	examine_damon(api, diagnosis);
}

static const struct examiner kernel_examiner = { examine };
REGISTER_EXAMINER(kernel_examiner);
