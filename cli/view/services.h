/*
 * services.h - a status, arranged by service. A page that processes share counts in each of their
 * rows but once in their group, so totals come from the groups wherever the server gives them.
 */
#pragma once

#include "common/vec.h"
#include "proto/convert.h"

/* Points into the status that it was made from. */
struct service_view {
	const Tierd__V1__Group *group;
	const char *name; /* of its assignment */
	char *label;	  /* the same, with the program's name after a pid */
	VEC(const Tierd__V1__Workload *) processes; /* those in the status, the largest first */
	const char *activity;
	const Tierd__V1__Limits *limits; /* may be NULL */
	uint64_t saved_bytes;
	uint64_t bytes_into_dram, bytes_out_of_dram; /* running totals */
	double slowdown;
};

typedef VEC(struct service_view) service_views;

#define autoservices cleanup_with(services_free)

/* In the order of their names. The status may be NULL. */
service_views list_services(const Tierd__V1__Status *status);
void services_free(service_views *services);
/* Only while they are in the order of their names. NULL if there is no such service. */
struct service_view *find_service(const service_views *services, const char *name);
void sort_services_by_size(service_views *services);

/*
 * Whether the group has the service's own totals. An older server, or one that shows the caller
 * only some of the processes, gives just the sums of those. The group may be NULL.
 */
bool group_has_totals(const Tierd__V1__Group *group);

/* Of a Group, a Workload or a Region. */
#define BYTES_IN_ALL_TIERS(message) \
	((message)->fast_bytes + (message)->slow_bytes + (message)->swap_bytes)
