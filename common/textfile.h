/* textfile.h - text as editors save it. */
#pragma once

#include "common/error.h"

/*
 * Decode UTF-8 or UTF-16, with or without a byte-order mark, into UTF-8 with "\n" line ends and
 * plain spaces. Bytes of other encodings pass through. The result is to be freed; NULL on error.
 */
char *textfile_decode(const void *bytes, size_t size, struct error *error);
