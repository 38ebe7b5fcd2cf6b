/* describe.h - the server's state as messages, which last until the arena or the state changes. */
#pragma once

#include "common/arena.h"
#include "proto/convert.h"
#include "server/api/access.h"

Tierd__V1__Assignment *describe_assignment(struct arena *arena,
					   const struct assignment *assignment);
Tierd__V1__Workload *describe_workload(struct arena *arena, const struct api *api,
				       struct process *process, const struct caller *caller);
Tierd__V1__HistoryEntry *describe_history_entry(struct arena *arena,
						const struct history_entry *entry);

/* For a caller who may see only some of its processes, just the sums of those. */
Tierd__V1__Group *describe_service(struct arena *arena, const struct api *api,
				   const struct service *service, const struct caller *caller);

/* Adds the version, mode, tiers, sources and warnings. Brings each service's usage up to date. */
void describe_host(struct arena *arena, const struct api *api, bool for_admin,
		   Tierd__V1__Status *status);
