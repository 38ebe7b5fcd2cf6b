/* describe.h - the server's state as messages, which last until the arena or the state changes. */
#pragma once

#include "common/arena.h"
#include "proto/convert.h"
#include "server/api/access.h"
#include "tierd/v1/fleet.pb-c.h"

/* A list is cut here, to stay under the 4 MiB that gRPC clients take by default. */
enum {
	MAX_REPLY_BYTES = 3 << 20
};

Tierd__V1__Assignment *describe_assignment(struct arena *arena,
					   const struct assignment *assignment);
Tierd__V1__Workload *describe_workload(struct arena *arena, const struct api *api,
				       struct process *process, const struct caller *caller);
Tierd__V1__HistoryEntry *describe_history_entry(struct arena *arena,
						const struct history_entry *entry);
/* NULL if the entry is not of a change. */
Tierd__V1__Change *describe_change(struct arena *arena, const struct history_entry *entry);
Tierd__V1__Capacity *describe_capacity(struct arena *arena, const struct api *api);
Tierd__V1__DrainProgress *describe_drain(struct arena *arena, const struct api *api,
					 const struct pause *pause);
/* `name` is that of the pause which the call concerned. */
void reply_with_pauses(const struct api *api, struct rpc_call *call, const char *name);

/* For a caller who may see only some of its processes, just the sums of those. */
Tierd__V1__Group *describe_service(struct arena *arena, const struct api *api,
				   const struct service *service, const struct caller *caller);

/* Adds the version, mode, tiers, sources and warnings. Brings each service's usage up to date. */
void describe_host(struct arena *arena, const struct api *api, bool for_admin,
		   Tierd__V1__Status *status);
