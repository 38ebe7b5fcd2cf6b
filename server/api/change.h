/*
 * change.h - a call that waits for the disk.
 *
 * Changes are made one at a time. Each is checked when its turn has come, and takes effect once it
 * is stored, so no other comes between a check and what it allowed.
 */
#pragma once

#include "server/api/access.h"

struct change_steps {
	/* May complete the change. If it returns false, it has ended the call. */
	bool (*check)(struct api *api, struct rpc_call *call, struct store_change *change);
	/* Runs if the write succeeds, and ends the call; otherwise the call fails. */
	void (*apply)(struct api *api, struct rpc_call *call, struct store_change *change);
};

void change_submit(struct api *api, struct rpc_call *call, const struct store_change *change,
		   const struct change_steps *steps);
