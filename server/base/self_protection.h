/* self_protection.h - keeping the server alive and in memory when the host runs short. */
#pragma once

#include <stdbool.h>

/* Which protections are in force. Each needs a capability. */
struct self_protection {
	bool spared_by_oom_killer, locked_in_memory;
};

/* Before any thread starts. `proc` is the root of procfs. */
struct self_protection protect_self(int proc);
