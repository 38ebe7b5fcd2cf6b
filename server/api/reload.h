/* reload.h - a new configuration is checked and recorded like any other change. */
#pragma once

#include "server/api/api.h"

/* Both come before it replaces the present one. */
bool reload_check(const struct api *api, const struct config *config, struct error *error);
void reload_record(const struct api *api, const struct config *config, uid_t sender);
