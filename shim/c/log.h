/* log.h - the few things that the library has to say. Nothing here allocates. */
#pragma once

#include "common/macros.h"

/* A standing condition, which is logged when it arises and shown by tierd while it lasts. */
enum warning {
	WARNING_FILE_TIER,
	WARNING_LONG_SCOPE,
	NR_WARNINGS
};

/* NULL means stderr. */
void log_set_handler(void (*handler)(const char *message));
printf_like(1, 2) void log_message(const char *format, ...);

/* For misuse that would otherwise corrupt memory. */
__attribute__((noreturn)) printf_like(1, 2) void log_abort(const char *format, ...);

/* These belong to the collector, and to tobj_start() before there is one. */
printf_like(2, 3) void warning_raise(enum warning warning, const char *format, ...);
void warning_clear(enum warning warning);
const char *warning_text(enum warning warning); /* NULL unless raised */
