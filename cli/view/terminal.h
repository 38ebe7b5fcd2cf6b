/* terminal.h - colour, progress and pacing for commands that take a while. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

#include "common/macros.h"

/* Standard output is a terminal that can be drawn on. */
bool terminal_is_capable(void);
/* And the user has not set NO_COLOR. */
bool terminal_wants_colour(void);
/* 0 if standard output is not a terminal. */
unsigned terminal_width(void);
/*
 * Writes escaped text into exactly `width` cells: padded, or cut between characters. A negative
 * width aligns it to the left, as in printf().
 */
void put_fitted(FILE *out, const char *raw, int width);

/* One line on standard error that rewrites itself, if that is a terminal. */
printf_like(1, 2) void show_progress(const char *format, ...);
void end_progress(void);

/* From now on SIGINT and SIGTERM only set was_interrupted(). */
void catch_interrupts(void);
bool was_interrupted(void);
/* False if interrupted. */
bool sleep_until(int64_t monotonic_deadline_ms);
