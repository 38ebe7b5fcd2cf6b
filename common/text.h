/* text.h - handling text that came from elsewhere. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Valid UTF-8 with no NUL. */
bool text_is_valid(const void *bytes, size_t size);

/*
 * Copy text, writing control characters and invalid UTF-8 as \xNN so that it is safe for a
 * terminal, a log or a protobuf string. Cuts between characters when it does not fit.
 */
char *text_escape(const char *text, char *out, size_t size);

/* What follows the prefix, or NULL if the text does not start with it. */
const char *text_after(const char *text, const char *prefix);

/* Copy into an array, cutting if need be. False if it did not fit. */
#define text_copy(array, text) text_copy_sized(array, sizeof(array), text)
bool text_copy_sized(char *out, size_t size, const char *text);
