#pragma once

#include "cli/command.h"

/* Every page of the status, as one. The selector may be NULL. */
Tierd__V1__Status *fetch_status(struct invocation *invocation, Tierd__V1__Selector *selector);
