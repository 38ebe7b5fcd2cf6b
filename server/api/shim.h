/* shim.h - the shims' stream. */
#pragma once

#include "common/arena.h"
#include "server/workload/process.h"
#include "tierd/v1/tiering.pb-c.h"

/* For a process that has a shim. */
Tierd__V1__ShimStatus *describe_shim(struct arena *arena, const struct process *process,
				     bool with_addresses);
