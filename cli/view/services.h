/*
 * services.h - a status, read by service. A page that processes share counts in each workload,
 * but once in their group, so totals come from the groups wherever the server gives them.
 */
#pragma once

#include "common/vec.h"
#include "proto/convert.h"

/* False from an older server, or if the caller sees only some of its processes. Takes NULL. */
bool service_is_whole(const Tierd__V1__Group *group);
/* It is whole, and is more than the one process whose line says it all. */
bool service_needs_own_line(const Tierd__V1__Group *group);
/* Whether a workload's warning only repeats its service's. The group may be NULL. */
bool service_has_warning(const Tierd__V1__Group *group, const char *warning);

/* A status's whole services, by name. It points into the status. */
typedef VEC(const Tierd__V1__Group *) service_index;

/* The status may be NULL. Free the result with vec_free(). */
service_index index_services(const Tierd__V1__Status *status);
/* NULL unless that service is whole. */
const Tierd__V1__Group *find_service(const service_index *services, const char *name);

/* Of the whole services, and of the workloads that are in none of them. */
uint64_t total_saved_bytes(const Tierd__V1__Status *status);
