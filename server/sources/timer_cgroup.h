/*
 * timer_cgroup.h - sampling the processes of a service that exit before they can be followed.
 *
 * A server that forks for each request does its work in them. They are sampled through their
 * cgroup, on every CPU. A forked child has its parent's layout, so a member with the same code at
 * the same address stands in for it, and takes its samples.
 */
#pragma once

#include "server/workload/service.h"

struct cgroup_timer;

/* NULL if no event opens. */
struct cgroup_timer *cgroup_timer_open(struct service *service, uint64_t period_ns,
				       uint64_t cost_ns);
/* Once a round. */
void cgroup_timer_poll(struct cgroup_timer *timer);
void cgroup_timer_close(struct cgroup_timer *timer);
