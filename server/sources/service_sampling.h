/* service_sampling.h - sampling a service as a whole, while its work is done by brief processes. */
#pragma once

#include "server/sources/sources.h"

/* Once a round, before the service advances. */
void service_sampling_poll(struct sources *sources, struct service *service);
void service_sampling_stop(struct observer *observer, struct service *service);
