/*
 * app_hooks.h - callbacks by which the code that knows nothing of Python avoids disturbing the
 * program.
 */
#pragma once

#include <stdbool.h>

struct app_hooks {
	/*
	 * Called before and after a moment in which a mapping is split, so that mremap() would
	 * fail.
	 */
	void (*begin_vma_split)(struct app_hooks *self);
	void (*end_vma_split)(struct app_hooks *self);
	/* Returns true if the current reading must stop, and its last batch be discarded. */
	bool (*should_abort)(struct app_hooks *self);
};
