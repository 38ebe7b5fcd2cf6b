/* log.h - lines on standard error, with control characters escaped. Safe on any thread. */
#pragma once

#include "common/macros.h"

printf_like(2, 3) void log_line(const char *level, const char *format, ...);

#define log_info(...) log_line("", __VA_ARGS__)
#define log_warning(...) log_line("warning: ", __VA_ARGS__)
#define log_error(...) log_line("error: ", __VA_ARGS__)
