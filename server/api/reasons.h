/* reasons.h - what is being done with a service's memory, and why. */
#pragma once

#include "server/api/sentences.h"

const char *process_activity(const struct api *api, const struct process *process);
const char *service_activity(const struct api *api, const struct service *service);

/* Why its pages last moved, or did not. Those of a process may end with its service's. */
void process_reasons(const struct api *api, const struct process *process, bool with_service,
		     struct sentences *out);
void service_reasons(const struct api *api, const struct service *service, struct sentences *out);
