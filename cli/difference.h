/* difference.h - showing what an apply or a restore has changed, or would. */
#pragma once

#include "cli/command.h"
#include "tierd/v1/fleet.pb-c.h"

/* Returns the exit status. */
int print_difference(const struct invocation *invocation, const Tierd__V1__ApplyResponse *reply);
