/*
 * service_sampling.h - sampling a service's cgroups as a whole, while much of its work is done by
 * processes that exit too soon to be attached to.
 */
#pragma once

#include "server/sources/sources.h"

/* Once a round, before the service advances. */
void service_sampling_poll(struct sources *sources, struct service *service);
void service_sampling_stop(struct observer *observer, struct service *service);
