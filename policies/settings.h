/* settings.h - the "key=value,key=value" after a policy's name. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct policy_setting {
	const char *key;
	const char *hint; /* completes "KEY must be ..." */
	double min, max;
	bool is_size;
	double *value; /* left alone unless the key is given */
};

/* Returns false with a sentence in `error`. */
bool policy_settings_parse(const char *text, const struct policy_setting *settings, size_t count,
			   char *error, size_t size);
