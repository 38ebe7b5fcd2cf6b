/* error.h - a sentence that says what went wrong, for whoever will show it. */
#pragma once

#include <stdbool.h>

#include "common/macros.h"

struct error {
	char text[400];
};

/* Returns false, so that a function can `return fail(error, ...)`. */
printf_like(2, 3) bool fail(struct error *error, const char *format, ...);
