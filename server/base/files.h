/*
 * files.h - the small text files of procfs, sysfs and cgroupfs. Paths are printf formats,
 * relative to a directory. Integer results are 0 or a negative errno.
 */
#pragma once

#include <dirent.h>
#include <fcntl.h>
#include <stdbool.h>

#include "common/cleanup.h"
#include "common/macros.h"

/* The whole file without its last newline, to be freed; NULL with errno set on failure. */
printf_like(2, 3) char *read_text(int dir, const char *path, ...);
printf_like(3, 4) int read_u64(uint64_t *value, int dir, const char *path, ...);
printf_like(3, 4) int write_text(const char *text, int dir, const char *path, ...);
printf_like(3, 4) int write_u64(uint64_t value, int dir, const char *path, ...);
printf_like(2, 3) int open_directory(int dir, const char *path, ...);
printf_like(2, 3) DIR *list_directory(int dir, const char *path, ...);

/* The next entry named PREFIX followed by a number. False at the end. */
bool next_numbered(DIR *dir, const char *prefix, uint64_t *number);

/* What follows a key such as "MemFree:" and its blanks, or NULL. The text may be NULL. */
const char *field_text(const char *text, const char *key);
/* 0 if it is absent. */
uint64_t field_number(const char *text, const char *key);

/* Within the loop, `line` is one line of the text, which is cut up in place. */
#define each_line(line, text) for (char *rest_ = (text), *(line); ((line) = strsep(&rest_, "\n"));)
