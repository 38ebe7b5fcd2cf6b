/* settings.h - the program's options, completed from the environment. */
#pragma once

#include <limits.h>

#include "shim/c/threshold.h"
#include "shim/c/tierobj.h"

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

/* The program's own targets override its class's, which is 0 without tierd, and that the default.
 */
struct promotion_rates settings_choose_targets(const struct settings *settings,
					       double class_target);
