/* settings.h - the program's options, completed from the environment. */
#pragma once

#include <limits.h>

#include "shim/c/threshold.h"
#include "shim/c/tierobj.h"

/* Shorter finds cold objects sooner, but each window costs a pass over all guides. */
#define DEFAULT_WINDOW_MS 120000

/* Zero or empty where neither gave a value. */
struct settings {
	uint32_t window_ms;
	enum tobj_hint hint;
	struct promotion_rates targets;
	char cold_dir[PATH_MAX];
	char class_name[64];
};

/* Also installs the log handler. Returns 0, or logs what is wrong and returns -EINVAL. */
int settings_read(const struct tobj_options *options, struct settings *settings);

/* The program's targets override its class's, which overrides the default. 0 means no class. */
struct promotion_rates settings_choose_targets(const struct settings *settings,
					       double class_target);
