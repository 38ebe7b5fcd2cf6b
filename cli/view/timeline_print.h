/* timeline_print.h - a recorded heat map on standard output. */
#pragma once

#include "cli/view/timeline.h"

/* How many frames fit across the terminal. */
unsigned timeline_columns(void);
void timeline_print(const struct timeline *timeline);
