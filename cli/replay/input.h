/* input.h - the bytes of a file or a pipe, decompressed if its content says so. */
#pragma once

#include "cli/replay/codec.h"
#include "common/error.h"

enum {
	INPUT_BUFFER_BYTES = 64 << 10
};

struct input;

/* "-" is standard input. NULL, with errno, on failure. */
struct input *input_open(const char *path);
/* A failure looks like the end of the file until this reports it. */
bool input_close(struct input *input, struct error *error);

/* The next byte, or -1 at the end. */
int input_byte(struct input *input);
/* Copies fewer bytes only at the end. */
size_t input_read(struct input *input, void *bytes, size_t size);
/* The same, up to INPUT_BUFFER_BYTES, but the bytes will be read again. */
size_t input_peek(struct input *input, void *bytes, size_t size);
