#include "server/workload/service.h"

#include "common/text.h"
#include "server/workload/workloads.h"

struct service *service_of(struct workloads *workloads, struct assignment *assignment)
{
	if (assignment->service)
		return assignment->service;

	struct service *service = assignment->service = xnew(struct service);

	service->workloads = workloads;
	service->id = ++workloads->last_service_id;
	service->references = 1;
	service->assignment = assignment;
	service->queue = work_queue_open(&workloads->pool);
	vec_push(&workloads->services, service);
	service_apply_terms(service);
	return service;
}

void service_end(struct assignment *assignment)
{
	struct service *service = take_pointer(assignment->service);

	if (!service)
		return;
	NOTIFY(service->workloads, service_ended, service);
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
	free(service);
}

static void settle_member(struct process *process)
{
	space_choose_policy(&process->space);
	NOTIFY(process->workloads, process_settled, process);
}

void service_apply_terms(struct service *service)
{
	const struct classes *classes = &service->workloads->classes;
	const struct rule *rule = rule_of(service->assignment);
	const struct known_class *known = classes_find(classes, rule->class_name, NULL);

	/* A reloaded file may have taken the class away; status then says so. */
	if (!known)
		known = classes_find(classes, DEFAULT_CLASS, NULL);
	if (known->class.tiers != service->class.tiers)
		service_resurvey(service);
	service->class = known->class;
	service->limits = limits_over(&rule->limits, &known->class.limits);
	if (!*service->limits.policy)
		text_copy(service->limits.policy, DEFAULT_POLICY);
	vec_each(member, &service->members)
		settle_member(*member);
}

void service_admit(struct service *service, struct process *process)
{
	process->space.service = service;
	process->space.survey.wanted = true;
	vec_push(&service->members, process);
	settle_member(process);
}

void service_dismiss(struct process *process)
{
	struct service *service = take_pointer(process->space.service);

	if (service)
		vec_drop(&service->members, process);
}

void service_resurvey(struct service *service)
{
	vec_each(member, &service->members)
		(*member)->space.survey.wanted = (*member)->space.curve_is_stale = true;
}

void service_count(struct service *service, const struct totals *more)
{
	totals_add(&service->totals, more);
	totals_add(&service->workloads->totals, more);
}
