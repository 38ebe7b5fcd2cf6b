/*
 * timer_cgroup.h - sampling the processes of a service that exit before they can be attached to.
 *
 * A server that forks for each request does its work in such processes. They are sampled through
 * their cgroup, on every CPU. A forked child has its parent's address layout, so a long-lived
 * member with code at the same address acts as its proxy: that member's code is decoded, and its
 * heat map gets the samples.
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
