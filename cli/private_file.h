/*
 * private_file.h - output that holds addresses, which only its owner may read.
 *
 * A file that exists is never written into: others may own it, hold it open or have a link to it.
 * A draft is written beside it, and takes its name when whole. Failures end the program.
 */
#pragma once

#include <limits.h>
#include <stdbool.h>

struct private_file {
	int fd;
	bool is_stdout;
	char path[PATH_MAX];  /* where its symbolic links lead */
	char draft[PATH_MAX]; /* empty unless a file is being replaced */
};

/* Fails now, and changes nothing, where opening it later would fail. */
void private_file_check(const char *path, bool may_exist);
void private_file_open(struct private_file *file, const char *path, bool may_exist);
void private_file_commit(struct private_file *file);
/* After a write has failed with errno. */
__attribute__((noreturn)) void private_file_fail(struct private_file *file);

/* Closes a regular file to all but its owner. False if they can still read it. */
bool make_private(int fd);
