/* change.h - a call that waits for the disk. A change takes effect only once it is stored. */
#pragma once

#include "server/api/access.h"

typedef void change_applier(struct api *api, struct rpc_call *call, struct store_change *change);

/* `apply` runs if the write succeeds, and ends the call; otherwise the call fails. */
void change_submit(struct api *api, struct rpc_call *call, const struct store_change *change,
		   change_applier *apply);
