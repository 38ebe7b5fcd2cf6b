/*
 * cleanup.h - releasing a variable when it leaves its scope, so that an early return cannot leak.
 *
 * `autofree char *text = ...` is freed, and `autoclose int fd = ...` is closed. Such a variable
 * must be initialised where it is declared, if only to NULL or -1.
 */
#pragma once

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define cleanup_with(function) __attribute__((cleanup(function), unused))
#define autofree cleanup_with(cleanup_free)
#define autoclose cleanup_with(close_fd)
#define autofclose cleanup_with(cleanup_fclose)
#define autoclosedir cleanup_with(cleanup_closedir)

static inline void cleanup_free(void *pointer)
{
	free(*(void **)pointer);
}

/* Close a descriptor unless it is negative, and set it to -1. errno is preserved. */
static inline void close_fd(int *fd)
{
	int saved = errno;

	if (*fd >= 0)
		close(*fd);
	*fd = -1;
	errno = saved;
}

static inline void cleanup_fclose(FILE **file)
{
	if (*file)
		fclose(*file);
}

static inline void cleanup_closedir(DIR **dir)
{
	if (*dir)
		closedir(*dir);
}

/* Take a value out of its variable, so that the variable's cleanup does not release it. */
#define take_pointer(pointer)                   \
	({                                      \
		__auto_type taken_ = (pointer); \
		(pointer) = NULL;               \
		taken_;                         \
	})
#define take_fd(fd)                \
	({                         \
		int taken_ = (fd); \
		(fd) = -1;         \
		taken_;            \
	})
