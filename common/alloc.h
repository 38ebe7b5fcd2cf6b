/*
 * alloc.h - allocation for our own programs, which stop when memory runs out. Libraries that
 * live in other people's processes must not use it.
 */
#pragma once

#include <stddef.h>

#include "common/macros.h"

#define never_null __attribute__((returns_nonnull))

never_null void *xcalloc(size_t count, size_t size);
never_null void *xreallocarray(void *old, size_t count, size_t size);
never_null void *xmemdup(const void *data, size_t size);
never_null char *xstrdup(const char *text);
never_null printf_like(1, 2) char *xasprintf(const char *format, ...);

#define xnew(type) ((type *)xcalloc(1, sizeof(type)))
