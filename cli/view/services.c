#include "cli/view/services.h"

#include <string.h>

bool group_has_totals(const Tierd__V1__Group *group)
{
	return group && *group->activity;
}

static int by_name(const void *left, const void *right)
{
	const struct service_view *a = left, *b = right;

	return strcmp(a->name, b->name);
}

static int largest_service_first(const void *left, const void *right)
{
	const struct service_view *a = left, *b = right;
	int order = COMPARE(BYTES_IN_ALL_TIERS(b->group), BYTES_IN_ALL_TIERS(a->group));

	return order ?: by_name(a, b);
}

static int largest_process_first(const void *left, const void *right)
{
	const Tierd__V1__Workload *a = *(const Tierd__V1__Workload *const *)left;
	const Tierd__V1__Workload *b = *(const Tierd__V1__Workload *const *)right;

	return COMPARE(BYTES_IN_ALL_TIERS(b), BYTES_IN_ALL_TIERS(a)) ?: COMPARE(a->pid, b->pid);
}

struct service_view *find_service(const service_views *services, const char *name)
{
	const struct service_view key = { .name = name };

	if (!services->count)
		return NULL;
	return bsearch(&key, services->items, services->count, sizeof(key), by_name);
}

void sort_services_by_size(service_views *services)
{
	vec_sort(services, largest_service_first);
}

static void take_totals_from_group(struct service_view *service)
{
	const Tierd__V1__Group *group = service->group;

	service->activity = group->activity;
	service->limits = group->limits ?: group->assignment->limits;
	service->saved_bytes = group->saved_bytes;
	service->bytes_into_dram = group->promoted_bytes;
	service->bytes_out_of_dram =
		group->demoted_bytes + group->paged_out_bytes + group->dropped_bytes;
	service->slowdown = group->estimated_slowdown;
}

static void take_totals_from_processes(struct service_view *service)
{
	service->activity = service->processes.count ? service->processes.items[0]->activity : "";
	service->limits = service->group->assignment->limits;
	vec_each(entry, &service->processes) {
		const Tierd__V1__Workload *process = *entry;

		service->saved_bytes += process->saved_bytes;
		service->bytes_into_dram += process->promoted_bytes;
		service->bytes_out_of_dram += process->demoted_bytes + process->paged_out_bytes;
		service->slowdown = MAX(service->slowdown, process->estimated_slowdown);
	}
}

static char *make_label(const struct service_view *service)
{
	const Tierd__V1__Selector *selector = service->group->assignment->selector;

	if (selector && selector->kind_case == TIERD__V1__SELECTOR__KIND_PID)
		vec_each(process, &service->processes)
			if ((*process)->pid == selector->pid)
				return xasprintf("%s (%s)", service->name, (*process)->comm);
	return xstrdup(service->name);
}

service_views list_services(const Tierd__V1__Status *status)
{
	service_views services = { 0 };

	if (!status)
		return services;
	for (size_t i = 0; i < status->n_groups; i++)
		vec_push(&services,
			 (struct service_view){ .group = status->groups[i],
						.name = status->groups[i]->assignment->name });
	vec_sort(&services, by_name);
	for (size_t i = 0; i < status->n_workloads; i++) {
		struct service_view *service =
			find_service(&services, status->workloads[i]->assignment);

		if (service)
			vec_push(&service->processes, status->workloads[i]);
	}
	vec_each(service, &services) {
		vec_sort(&service->processes, largest_process_first);
		service->label = make_label(service);
		if (group_has_totals(service->group))
			take_totals_from_group(service);
		else
			take_totals_from_processes(service);
	}
	return services;
}

void services_free(service_views *services)
{
	vec_each(service, services) {
		free(service->label);
		vec_free(&service->processes);
	}
	vec_free(services);
}
