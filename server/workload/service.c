#include "server/workload/service.h"

#include "common/text.h"
#include "server/workload/pauses.h"
#include "server/workload/shared_survey.h"
#include "server/workload/workloads.h"

/* An excess is reported after this long. Shorter also reports passing bursts of allocation. */
enum {
	EXCESS_GRACE_S = 3
};

struct service *service_of(struct workloads *workloads, struct assignment *assignment)
{
	if (assignment->service)
		return assignment->service;

	struct service *service = assignment->service = xnew(struct service);

	service->workloads = workloads;
	service->id = ++workloads->last_service_id;
	service->references = 1;
	estimate_pace_init(&service->estimate_pace);
	service->assignment = assignment;
	service->queue = work_queue_open(&workloads->pool);
	vec_push(&workloads->services, service);
	workloads->cgroup_discovery.wanted = true;
	service_apply_terms(service);
	return service;
}

void service_end(struct assignment *assignment)
{
	struct service *service = take_pointer(assignment->service);

	if (!service)
		return;
	NOTIFY(service->workloads, service_ended, service);
	if (service->sharing)
		sharing_end(service);
	service->workloads->cgroup_discovery.wanted = true;
	vec_drop(&service->workloads->services, service);
	work_queue_close(take_pointer(service->queue));
	service->assignment = NULL;
	service_put(service);
}

struct service *service_hold(struct service *service)
{
	service->references++;
	return service;
}

void service_put(struct service *service)
{
	if (--service->references)
		return;
	vec_free(&service->members);
	sharing_free(service->sharing);
	path_list_free(&service->cgroups.paths);
	free(service);
}

static void settle_member(struct process *process)
{
	space_choose_policy(&process->space);
	NOTIFY(process->workloads, process_settled, process);
}

/*
 * A reload may have removed its class, and with it a ban on swapping. So it gets a default class
 * that never swaps, and status says so.
 */
static struct qos_class fallback_class(const struct service *service)
{
	struct qos_class class =
		classes_find(&service->workloads->classes, DEFAULT_CLASS, NULL)->class;

	class.tiers = ALLOW_FAST | (service->class.tiers & ALLOW_SLOW);
	class.drop_cache = DROP_CACHE_OFF;
	class.limits = (struct limits){ 0 };
	return class;
}

void service_apply_terms(struct service *service)
{
	const struct rule *rule = rule_of(service->assignment);
	const struct known_class *known =
		classes_find(&service->workloads->classes, rule->class_name, NULL);
	struct qos_class class = known ? known->class : fallback_class(service);

	if (class.tiers != service->class.tiers || class.drop_cache != service->class.drop_cache ||
	    class.priority != service->class.priority)
		service_resurvey(service);
	service->class = class;
	service->limits = limits_over(&rule->limits, &class.limits);
	pauses_apply_to(service);
	service->assignment->has_ceiling = limits_have_ceiling(&service->limits);
	if (!*service->limits.policy)
		text_copy(service->limits.policy, DEFAULT_POLICY);
	if (service->sharing)
		space_choose_policy(&service->sharing->space);
	vec_each(member, &service->members)
		settle_member(*member);
}

static void follow_first_member(struct service *service)
{
	if (!service->members.count)
		return;
	service->uid = service->members.items[0]->real_uid;
	work_queue_set_user(service->queue, service->uid);
}

void service_admit(struct service *service, struct process *process)
{
	if (!service->sharing) {
		service->sharing = sharing_new(service);
		space_choose_policy(&service->sharing->space);
	}
	service->starts += !service->members.count;
	process->space.service = service;
	process->space.survey.wanted = process->survey.shared_changed = true;
	service->workloads->cgroup_discovery.wanted = true;
	vec_push(&service->members, process);
	follow_first_member(service);
	settle_member(process);
}

void service_dismiss(struct process *process)
{
	struct service *service = take_pointer(process->space.service);

	if (!service)
		return;
	vec_drop(&service->members, process);
	service->sharing->space.survey.wanted = true;
	service->workloads->cgroup_discovery.wanted = true;
	/*
	 * It may still be in these cgroups and views, and its pages must not be evicted through
	 * them.
	 */
	if (pidfd_is_alive(process->pidfd)) {
		cgroups_invalidate(service);
		service->sharing->has_foreign_views = true;
	}
}

struct space *service_space(const struct service *service, size_t index)
{
	if (index < service->members.count)
		return &service->members.items[index]->space;
	return index == service->members.count && service->sharing ? &service->sharing->space
								   : NULL;
}

static bool is_over_limit(const struct service *service)
{
	return service->limits.has_fast_max &&
	       service->usage.pages[PLACE_FAST] * PAGE_BYTES > service->limits.fast_max;
}

void service_advance(struct service *service, double seconds)
{
	follow_first_member(service);
	if (service->sharing)
		sharing_advance(service, seconds);
	service->survey_cost_ns = service->busy_rate = 0;
	service_each_space(space, service) {
		service->survey_cost_ns += space->survey.cost_ns;
		service->busy_rate += space->process ? space->map->busy_rate : 0;
	}
	usage_refresh(service);
	cost_advance(service, seconds);
	service->over_limit_s = is_over_limit(service) ? service->over_limit_s + seconds : 0;
}

void service_follow_up(struct service *service, double seconds)
{
	estimate_pace_renew(service, seconds);
	cgroups_read_if_due(service);
	if (service->sharing)
		shared_survey_if_due(service);
}

void service_resurvey(struct service *service)
{
	service_each_space(space, service)
		space->survey.wanted = space->curve_is_stale = true;
}

void service_count(struct service *service, const struct totals *more)
{
	totals_add(&service->totals, more);
	service->cost.moved_pages.round +=
		more->promoted + more->demoted + more->paged_out + more->dropped;
	totals_add(&service->workloads->totals, more);
}

bool service_may_demote(const struct service *service)
{
	return service->class.tiers & ALLOW_SLOW && host_has_slow_tier(service->workloads->host);
}

bool service_may_swap(const struct service *service)
{
	return service->class.tiers & ALLOW_SWAP && host_has_swap(service->workloads->host);
}

bool service_may_drop_cache(const struct service *service)
{
	return class_drops_cache(&service->class, service->workloads->config) &&
	       workloads_can_move(service->workloads);
}

bool service_is_trusted(const struct service *service)
{
	const struct assignment *assignment = service->assignment;

	if (assignment->origin != ORIGIN_SHIM)
		return assignment->stored.by_admin;
	/*
	 * A shim's service is trusted only while all its members are root's. A worker that has
	 * dropped its privileges must not keep root's.
	 */
	vec_each(member, &service->members)
		if ((*member)->uid)
			return false;
	return assignment->stored.uid == 0;
}

bool service_reclaims_by_cgroup(const struct service *service)
{
	const struct host *host = service->workloads->host;
	/*
	 * With kernel demotion on, reclaim moves pages to the slow node, which the class may
	 * forbid.
	 */
	bool misplaces = host->kernel.demotion && host_has_slow_tier(host) &&
			 !(service->class.tiers & ALLOW_SLOW);

	return service->cgroups.paths.count && !service->cgroups.reclaim_refusal &&
	       service_may_drop_cache(service) && !misplaces;
}

bool service_swaps_by_cgroup(const struct service *service)
{
	return service_reclaims_by_cgroup(service) && service_may_swap(service) &&
	       service->workloads->config->shared_pages == SHARED_AUTO;
}

bool service_moves_by_heat(const struct service *service)
{
	if (service_may_demote(service) || !service_may_swap(service))
		return true;
	/* Until that is known, start nothing that would only have to be stopped. */
	return !service_awaits_cgroups(service) && !service_swaps_by_cgroup(service);
}

bool service_awaits_cgroups(const struct service *service)
{
	return !service->cgroups.known && service->workloads->host->has_memory_cgroups;
}

bool service_exceeds_limit(const struct service *service)
{
	return service->over_limit_s >= EXCESS_GRACE_S && is_over_limit(service);
}
