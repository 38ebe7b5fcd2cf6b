#pragma once

#include "cli/command.h"

/* Whether the server answers a health check. If not, tier_error() says why. */
bool server_is_healthy(struct invocation *invocation);
