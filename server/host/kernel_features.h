/* kernel_features.h - parts of the kernel that distributions build or start differently. */
#pragma once

#include <stdbool.h>

#include "server/host/roots.h"

/* The name of the kernel's own module that runs DAMON and so locks others out, or NULL. */
const char *kernel_damon_holder(struct roots roots);
bool kernel_reports_pressure(struct roots roots);
