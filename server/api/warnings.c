#include "server/api/warnings.h"

#include "common/clock.h"

/* Longer than a sleeping process goes between surveys, so that the warning does not flicker. */
enum {
	REFUSAL_SHOWN_MS = 120000
};

static void say_brake(struct warning_list *out, const struct brake *brake, const char *what)
{
	if (brake_reason(brake))
		add_warning(out, WARNING_MOVES_HELD_BACK, "%s; %s is paused for another %s",
			    brake->reason, what,
			    format_duration(howmany(brake->until_ms - monotonic_ms(), 1000)).text);
}

static void say_move_error(struct warning_list *out, int error)
{
	if (error == ENOSPC || error == ENOMEM)
		add_warning(out, WARNING_MOVE_FAILED,
			    "the last move stopped because the node was full");
	else if (error == EPERM)
		add_warning(
			out, WARNING_MOVE_FAILED,
			"tierd may not move its pages; it needs CAP_SYS_NICE and CAP_SYS_PTRACE");
	else if (error && error != ESRCH)
		add_warning(out, WARNING_MOVE_FAILED, "the last move failed: %s", strerror(error));
}

static bool is_swap_limit(const char *setting)
{
	return strstr(setting, "swap");
}

/* `setting` is the name of the cgroup's file that keeps memory in DRAM, or NULL. */
static void say_held(struct warning_list *out, const char *setting)
{
	if (!setting)
		return;
	if (is_swap_limit(setting))
		add_warning(
			out, WARNING_RECLAIM_LIMITED,
			"%s of its cgroup, or of a parent, allows no more swap, so only page cache "
			"can be reclaimed; raise that limit to save more",
			setting);
	else
		add_warning(
			out, WARNING_RECLAIM_LIMITED,
			"its cgroup's %s protects the rest of its memory; lower it to save more",
			setting);
}

/*
 * A swap limit is taken from the latest reading of the cgroups, and not from the last reclaim. So
 * the warning comes before swap-after has passed, and goes as soon as the limit is raised.
 */
static void warn_of_cgroup_settings(const struct service *service, struct warning_list *out)
{
	const struct own_cgroups *cgroups = &service->cgroups;
	const char *held_by = cgroups->moves.held_by;

	if (service_may_swap(service) && cgroups_are_measured(cgroups))
		say_held(out, cgroups->reading.usage.swap_limit);
	if (service_reclaims_by_cgroup(service) && held_by && !is_swap_limit(held_by))
		say_held(out, held_by);
}

static void warn_of_space(const struct api *api, const struct space *space,
			  struct warning_list *out)
{
	const struct plan *plan = planner_plan_of(api->planner, space);

	say_brake(out, &plan->migration_brake, "migration");
	say_brake(out, &plan->swap_brake, "swapping");
	if (space->heap_refused_ms && monotonic_ms() - space->heap_refused_ms < REFUSAL_SHOWN_MS)
		add_warning(
			out, WARNING_PARTLY_FOLLOWED,
			"some of its memory is not followed: tracking the address space of its "
			"user's processes would exceed that user's quota of tierd's own memory");
	say_move_error(out, space->moves.error);
	say_held(out, space->moves.held_by);
}

/* Why memory.reclaim is not used for a service that has cgroups of its own, or NULL. */
static const char *reclaim_obstacle(const struct service *service)
{
	switch (service->cgroups.reclaim_refusal) {
	case 0:
		break;
	case ENOENT:
		return "this kernel has no memory.reclaim, which came with Linux 5.19";
	case EROFS:
		return "tierd sees the cgroups read-only; mount them writable, and take "
		       "ProtectControlGroups= out of its unit";
	default:
		return "tierd may not write its cgroup's memory.reclaim; it needs CAP_DAC_OVERRIDE";
	}
	if (!service_may_drop_cache(service))
		return "reclaim by cgroup would take page cache too; set drop-cache = on for its "
		       "class";
	if (!service_reclaims_by_cgroup(service))
		return "with the kernel's demotion on, reclaim would use the slow tier, which its "
		       "class rules out; see `tierctl doctor`";
	return NULL;
}

static void warn_of_unreclaimable(const struct service *service, struct warning_list *out)
{
	const struct own_cgroups *cgroups = &service->cgroups;
	const struct usage *usage = &service->usage;

	if (!service_may_swap(service) && !service_may_drop_cache(service))
		return;
	if (cgroups->paths.count && reclaim_obstacle(service))
		add_warning(out, WARNING_RECLAIM_LIMITED,
			    "its unmapped page cache and shared pages cannot be reclaimed: %s",
			    reclaim_obstacle(service));
	/* Libraries come to a few MiB, and should not set this off. */
	else if (!cgroups->paths.count && service_may_swap(service) &&
		 !service_may_demote(service) &&
		 usage->unswappable > MAX(32 * MIB / PAGE_BYTES, usage->pages[PLACE_FAST] / 4))
		add_warning(
			out, WARNING_RECLAIM_LIMITED,
			"%s cannot be swapped out by address, being shared by several processes or "
			"locked; give the service a cgroup of its own, with the memory controller",
			SIZE(usage->unswappable));
}

static const char *remedy_for_unmapped(const struct api *api, const struct service *service)
{
	const struct cgroup_usage *usage = &service->cgroups.reading.usage;

	if (usage->fast_cache < service->usage.unmapped / 2)
		return service_swaps_by_cgroup(service)
			       ? "it is being swapped out as far as it is idle"
			       : "only swap takes tmpfs files, so add swap and allow it in its "
				 "class";
	if (!service_may_drop_cache(service))
		return "its class keeps page cache, so set drop-cache = on for it or raise the "
		       "limit";
	if (!service_reclaims_by_cgroup(service))
		return "see the warning about reclaim";
	if (usage->dirty > usage->fast_cache / 2)
		return "most of it is dirty, and can go only once it has been written";
	if (planner_service_plan_of(api->planner, service)->pace.has_paused)
		return "it is page cache that is in use, so raise the limit";
	return "it is page cache, which is being dropped";
}

static void explain_excess_with_slow_tier(const struct api *api, const struct service *service,
					  const char *excess, struct warning_list *out)
{
	const struct usage *usage = &service->usage;
	uint64_t max = service->limits.fast_max / PAGE_BYTES;

	if (usage->immovable + usage->unmapped <= max)
		add_warning(
			out, WARNING_LIMIT_NOT_MET,
			"fast-max is not met yet: %s; its pages are being demoted as fast as the "
			"migration rate and the slow tier's room allow",
			excess);
	else if (usage->immovable >= usage->unmapped)
		add_warning(
			out, WARNING_LIMIT_NOT_MET,
			"fast-max cannot be met: %s, and %s are code, stack, locked, shared with "
			"others or "
			"bound to their node; raise the limit, or lift the lock or the binding",
			excess, SIZE(usage->immovable));
	else
		add_warning(out, WARNING_LIMIT_NOT_MET,
			    "fast-max is not being met: %s, and %s are mapped by none of its "
			    "processes; %s",
			    excess, SIZE(usage->unmapped), remedy_for_unmapped(api, service));
}

static void warn_of_excess(const struct api *api, const struct service *service,
			   struct warning_list *out)
{
	const struct service_plan *plan = planner_service_plan_of(api->planner, service);
	const struct usage *usage = &service->usage;

	if (!service_exceeds_limit(service) || api->config->dry_run)
		return;

	const char *excess = arena_printf(
		out->arena, "the service has %s in DRAM against a limit of %s",
		SIZE(usage->pages[PLACE_FAST]), format_size(service->limits.fast_max).text);

	if (service_is_paused(service))
		add_warning(out, WARNING_LIMIT_NOT_MET, "fast-max is not enforced in a pause: %s",
			    excess);
	else if (service_may_demote(service))
		explain_excess_with_slow_tier(api, service, excess, out);
	else if (!service_may_swap(service))
		add_warning(out, WARNING_LIMIT_NOT_MET,
			    "fast-max cannot be met: %s, and has no tier to move pages to; add "
			    "zram, swap or a slow node, and use a class whose tiers allow it",
			    excess);
	else if (service->cgroups.moves.held_by)
		add_warning(out, WARNING_LIMIT_NOT_MET,
			    "fast-max cannot be met: %s, and its cgroup's %s is in the way", excess,
			    service->cgroups.moves.held_by);
	else if (plan->pace.phase == RECLAIM_EXHAUSTED)
		add_warning(out, WARNING_LIMIT_NOT_MET,
			    "fast-max cannot be met: %s, and the kernel finds nothing more to "
			    "reclaim, as with locked memory; raise the limit",
			    excess);
	else
		add_warning(
			out, WARNING_LIMIT_NOT_MET,
			"fast-max is not being met: %s, and only idle pages are swapped out; if "
			"this lasts, the rest is in use, so raise the limit or add a slow node",
			excess);
}

static void warn_of_unmanaged_processes(const struct api *api, const struct service *service,
					struct warning_list *out)
{
	if (service->assignment->left_out)
		add_warning(
			out, WARNING_PARTLY_FOLLOWED,
			"%u of its processes are not managed: their user has used up their part of "
			"tierd's descriptors; raise tierd's limit on open files",
			service->assignment->left_out);
	if (rule_of(service->assignment)->children && api->workloads->lineage.refusal)
		add_warning(out, WARNING_PARTLY_FOLLOWED,
			    "a descendant whose parent exits at once may be missed: %s",
			    perf_refusal(api->workloads->lineage.refusal));
}

static void warn_of_stuck_calls(struct pool *pool, const struct service *service,
				struct warning_list *out)
{
	if (service->sharing && pool_is_stuck_on(pool, &service->sharing->space))
		add_warning(
			out, WARNING_STUCK,
			"a system call on one of its processes has not returned; until it does, "
			"its shared pages do not move");
	if (pool_is_stuck_on(pool, &service->cgroups))
		add_warning(out, WARNING_STUCK,
			    "a call on its cgroup has not returned; until it does, its figures are "
			    "stale and nothing is reclaimed");
}

static void warn_of_failed_reclaim(const struct api *api, const struct service *service,
				   struct warning_list *out)
{
	int error = service->cgroups.moves.error;

	say_brake(out, &planner_service_plan_of(api->planner, service)->swap_brake, "swapping");
	if (error == EOPNOTSUPP)
		add_warning(
			out, WARNING_RECLAIM_LIMITED,
			"its page cache is not being dropped: it may not swap just now, and this "
			"kernel's memory.reclaim cannot take cache alone, as that of Linux 6.12 "
			"can");
	else if (error)
		add_warning(out, WARNING_MOVE_FAILED, "writing to its memory.reclaim failed: %s",
			    strerror(error));
}

void service_warnings(const struct api *api, const struct service *service,
		      struct warning_list *out)
{
	const struct rule *rule = rule_of(service->assignment);

	if (strcmp(rule->class_name, service->class.name))
		add_warning(out, WARNING_CLASS_MISSING,
			    "class '%s' no longer exists, so '%s' applies, without swap",
			    rule->class_name, service->class.name);
	if (service_has_broken_budget(service))
		add_warning(out, WARNING_BUDGET_BROKEN,
			    "its slowdown has been over its max-slowdown of %s, and is now %s",
			    format_percent(service->limits.max_slowdown).text,
			    format_percent(service->cost.slowdown.total.value).text);
	if (service->assignment->lacks_memory_controller)
		add_warning(
			out, WARNING_HOST_SETUP,
			"its cgroup has no memory controller: it is tiered, but the kernel does "
			"not account its memory there");
	warn_of_unmanaged_processes(api, service, out);
	warn_of_stuck_calls(&api->workloads->pool, service, out);
	warn_of_excess(api, service, out);
	warn_of_unreclaimable(service, out);
	warn_of_cgroup_settings(service, out);
	if (service_reclaims_by_cgroup(service))
		warn_of_failed_reclaim(api, service, out);
	if (service->sharing)
		warn_of_space(api, &service->sharing->space, out);
}

static void warn_of_blind_spots(const struct process *process, struct warning_list *out)
{
	const struct sparse_search *sparse = &process->survey.sparse;

	if (process_is_stuck(process))
		add_warning(out, WARNING_STUCK,
			    "it is stuck: a system call on it has not returned; until it does, its "
			    "figures are stale and its pages do not move");
	if (process->unsampled_threads)
		add_warning(out, WARNING_PARTLY_FOLLOWED,
			    "%u of its threads are not sampled, for lack of buffers; the busiest "
			    "go first",
			    process->unsampled_threads);
	if (process->has_unviewed_mappings)
		add_warning(out, WARNING_PARTLY_FOLLOWED,
			    "it maps more files and shared memory than tierd follows; the rest is "
			    "counted and reclaimed only through a cgroup of its own");
	if (sparse_search_is_on(sparse))
		add_warning(out, WARNING_PARTLY_FOLLOWED,
			    "%s of its memory have not been found yet: they lie in a large "
			    "reservation, "
			    "which takes long to search before Linux 6.7",
			    SIZE(sparse->missing - sparse->unexplained));
	if (process->first_thread_exited && service_may_swap(process->space.service) &&
	    !process_swaps_by_cgroup(process))
		add_warning(out, WARNING_RECLAIM_LIMITED,
			    "its first thread has exited, so the kernel will not swap it out by "
			    "address; give it a cgroup of its own");
}

void process_warnings(const struct api *api, const struct process *process, bool with_service,
		      struct warning_list *out)
{
	const struct space *space = &process->space;
	const char *sampler_refusal = sources_refusal(api->sources, process, SOURCE_SAMPLER);
	const char *watcher_refusal = sources_refusal(api->sources, process, SOURCE_WATCHER);

	if (space->survey.failed)
		add_warning(out, WARNING_NO_EVIDENCE,
			    "its memory map cannot be read; tierd needs CAP_SYS_PTRACE");
	if (sampler_refusal)
		add_warning(out, WARNING_NO_EVIDENCE, "%s", sampler_refusal);
	if (watcher_refusal && !space->watcher)
		add_warning(out, WARNING_NO_EVIDENCE, "%s", watcher_refusal);
	if (!space->sampler && !space->watcher && !process->shim &&
	    service_moves_by_heat(space->service))
		add_warning(
			out, WARNING_NO_EVIDENCE,
			"no source can tell which of its pages are in use; see `tierctl doctor`");
	if (space->service->limits.has_max_slowdown && !space->sampler &&
	    service_may_demote(space->service))
		add_warning(out, WARNING_NO_EVIDENCE,
			    "without a source of stall time, all its CPU time counts against its "
			    "max-slowdown");
	warn_of_blind_spots(process, out);
	warn_of_space(api, space, out);
	if (with_service)
		service_warnings(api, space->service, out);
}
