/* application.h - how the parts that know nothing of Python keep out of the program's way. */
#pragma once

#include <stdbool.h>

struct application {
	/* Bracket a moment in which a mapping may be in pieces, so that mremap() would fail. */
	void (*begin_reshaping)(struct application *self);
	void (*end_reshaping)(struct application *self);
	/* Must the work in hand stop, and what was last read be doubted? */
	bool (*interrupts)(struct application *self);
};
