#include "server/workload/pauses.h"

#include "server/workload/membership.h"
#include "server/workload/workloads.h"

const struct pause *pauses_find(const struct workloads *workloads, const struct selector *selector)
{
	vec_each(pause, &workloads->pauses)
		if (selectors_equal(&pause->selector, selector))
			return pause;
	return NULL;
}

bool pauses_include_host(const struct workloads *workloads)
{
	return pauses_find(workloads, &(struct selector){ 0 });
}

bool pause_covers(const struct pause *pause, const struct service *service)
{
	return !pause->selector.kind ||
	       selectors_equal(&pause->selector, &rule_of(service->assignment)->selector);
}

struct selector_name pause_name(const struct pause *pause)
{
	return pause->selector.kind ? selector_name(&pause->selector)
				    : (struct selector_name){ "host" };
}

bool pause_has_expired(struct workloads *workloads, const struct pause *pause)
{
	const struct process *process = membership_find(workloads, pause->selector.pid);

	if (pause->selector.kind != SELECT_PID)
		return false;
	if (strcmp(pause->boot_id, workloads->host->boot_id))
		return true;
	if (process)
		return process->start_time != pause->start_time;
	return membership_has_ended(workloads, pause->selector.pid, pause->start_time);
}

void pauses_set(struct workloads *workloads, const struct pause *pause)
{
	pauses_remove(workloads, &pause->selector);
	vec_push(&workloads->pauses, *pause);
}

void pauses_remove(struct workloads *workloads, const struct selector *selector)
{
	const struct pause *pause = pauses_find(workloads, selector);
	size_t position = pause ? pause - workloads->pauses.items : 0;

	if (pause)
		vec_remove(&workloads->pauses, position);
}

void pauses_apply_to(struct service *service)
{
	enum service_mode mode = SERVICE_TIERING;

	vec_each(pause, &service->workloads->pauses)
		if (pause_covers(pause, service) && mode != SERVICE_DRAINING)
			mode = pause->drain ? SERVICE_DRAINING : SERVICE_PAUSED;
	__atomic_store_n(&service->mode, mode, __ATOMIC_RELAXED);
}
