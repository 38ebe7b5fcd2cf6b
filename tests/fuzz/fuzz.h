/* fuzz.h - what the libFuzzer targets share. Each runs in a directory of its own. */
#pragma once

#include <assert.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/alloc.h"
#include "common/cleanup.h"
#include "common/error.h"
#include "common/text.h"

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* To be freed. */
static inline char *as_text(const uint8_t *data, size_t size)
{
	return memcpy(xcalloc(size + 1, 1), data, size);
}

/* Every refusal must be safe to print and to put into a protobuf string. */
static inline void check_message(const char *text)
{
	assert(*text && text_is_valid(text, strlen(text)) && !strpbrk(text, "\033\n\r"));
}

static inline void write_file(const char *path, const uint8_t *data, size_t size)
{
	FILE *file = fopen(path, "we");

	if (!file || fwrite(data, 1, size, file) != size || fclose(file))
		abort();
}
