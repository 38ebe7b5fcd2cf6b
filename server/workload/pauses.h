/* pauses.h - which services an operator has paused, or is draining. */
#pragma once

#include "server/workload/service.h"

/* With SELECT_NOTHING, that of the host. NULL if there is none. */
const struct pause *pauses_find(const struct workloads *workloads, const struct selector *selector);
bool pauses_include_host(const struct workloads *workloads);
bool pause_covers(const struct pause *pause, const struct service *service);
struct selector_name pause_name(const struct pause *pause);
/* Whether it is of a process that has ended. */
bool pause_has_expired(struct workloads *workloads, const struct pause *pause);

/* Both need pauses_apply_to() for each service afterwards. */
void pauses_set(struct workloads *workloads, const struct pause *pause);
void pauses_remove(struct workloads *workloads, const struct selector *selector);
void pauses_apply_to(struct service *service);
