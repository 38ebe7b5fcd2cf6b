/*
 * error.h - a sentence that says what went wrong, for whoever will show it.
 *
 * Functions that fail for a person to read about return false and fill in one of these. Thin
 * wrappers of system calls return a negative errno instead.
 */
#pragma once

#include <stdbool.h>

#include "common/macros.h"

struct error {
	char text[400];
};

/*
 * Write the sentence, with control characters escaped. Returns false, so that a function can
 * `return fail(error, ...)`.
 */
printf_like(2, 3) bool fail(struct error *error, const char *format, ...);
