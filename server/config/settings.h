/* settings.h - the keys of the sections that appear once. */
#pragma once

#include "server/config/config.h"

void settings_default(struct config *config);
bool settings_check_section(const char *section, struct error *error);
bool settings_set(struct config *config, const char *section, const char *key, const char *value,
		  struct error *error);
bool settings_names_class(const char *section, const char *key);
