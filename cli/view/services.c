#include "cli/view/services.h"

#include <string.h>

bool service_is_whole(const Tierd__V1__Group *group)
{
	return group && *group->activity;
}

bool service_needs_own_line(const Tierd__V1__Group *group)
{
	return service_is_whole(group) && (group->processes != 1 || group->n_cgroups);
}

bool service_has_warning(const Tierd__V1__Group *group, const char *warning)
{
	for (size_t i = 0; group && i < group->n_warnings; i++)
		if (!strcmp(group->warnings[i], warning))
			return true;
	return false;
}

static int has_name(const void *name, const void *group)
{
	return strcmp(name, (*(const Tierd__V1__Group *const *)group)->assignment->name);
}

static int by_name(const void *a, const void *b)
{
	return has_name((*(const Tierd__V1__Group *const *)a)->assignment->name, b);
}

service_index index_services(const Tierd__V1__Status *status)
{
	service_index services = { 0 };

	for (size_t i = 0; status && i < status->n_groups; i++)
		if (service_is_whole(status->groups[i]))
			vec_push(&services, status->groups[i]);
	vec_sort(&services, by_name);
	return services;
}

const Tierd__V1__Group *find_service(const service_index *services, const char *name)
{
	const Tierd__V1__Group *const *found =
		services->count
			? bsearch(name, services->items, services->count, sizeof(*found), has_name)
			: NULL;

	return found ? *found : NULL;
}

uint64_t total_saved_bytes(const Tierd__V1__Status *status)
{
	autovec service_index services = index_services(status);
	uint64_t saved = 0;

	vec_each(service, &services)
		saved += (*service)->saved_bytes;
	for (size_t i = 0; i < status->n_workloads; i++)
		if (!find_service(&services, status->workloads[i]->assignment))
			saved += status->workloads[i]->saved_bytes;
	return saved;
}
