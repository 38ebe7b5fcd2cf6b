/* toolchain.h - running the user's compiler, and the files that it needs from us. */
#pragma once

#include "shim/compiler/command.h"

/* The directory that holds our bin, include and lib. */
const char *installation_prefix(void);

/* A new list that begins with the compiler. */
argument_list compiler_command(const struct command *command);

#define push_all(list, ...)                                         \
	do {                                                        \
		const char *const pushed_[] = { __VA_ARGS__ };      \
		for (size_t i_ = 0; i_ < ARRAY_SIZE(pushed_); i_++) \
			vec_push(list, pushed_[i_]);                \
	} while (0)

/* Runs and frees the list, and returns its exit status. Output may go to a file, errors nowhere. */
int run(argument_list *list, const char *output_path, bool hide_errors);

bool compiler_is_clang(const struct command *command);
bool compiler_has_library(const struct command *command, const char *name);

/* A new name in a directory that is removed when we exit. */
const char *temporary_path(const char *name);

/* The contents with a NUL after them. Ends the program on failure, as do the two above. */
char *read_whole_file(const char *path, size_t *size);

__attribute__((noreturn)) void die_of_errno(const char *what);
