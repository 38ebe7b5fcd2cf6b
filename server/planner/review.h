/* brakes.h - backing off when moves are undone, fault back in, or save nothing. */
#pragma once

#include "server/workload/process.h"

void brakes_review(struct process *process, double seconds);
/* The reason, or NULL if the brake is off. */
const char *brake_reason(const struct brake *brake);
