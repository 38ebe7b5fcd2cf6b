/* doctor_report.h - one file from which a stranger can see whether the hardware's events worked. */
#pragma once

#include "proto/convert.h"

/* Failure ends the program. */
void doctor_report_write(const char *path, bool may_exist, const Tierd__V1__Diagnosis *diagnosis);
