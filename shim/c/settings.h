/* settings.h - the program's options, completed from the environment. */
#pragma once

#include <limits.h>

#include "shim/c/tierobj.h"

#define DEFAULT_WINDOW_MS 120000
#define DEFAULT_PROMOTION_TARGET 0.01

/* Zero or empty where neither gave a value. */
struct settings {
	uint32_t window_ms;
	enum tobj_hint hint;
	double promotion_target;
	char cold_dir[PATH_MAX];
	char class_name[64];
};

/* Also installs the log handler. Returns 0, or logs what is wrong and returns -EINVAL. */
int settings_read(const struct tobj_options *options, struct settings *settings);
