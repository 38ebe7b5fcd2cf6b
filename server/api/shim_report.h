/* shim_report.h - checking and applying what a shim reports. */
#pragma once

#include "server/workload/process.h"
#include "tierd/v1/shim.pb-c.h"

/* It takes one report at a time, in slices, so that a large one holds up no call. */
struct report_intake;

/* `finished` gets the number of ranges that were refused. */
struct report_intake *report_intake_open(struct process *process,
					 void (*finished)(void *context, uint64_t refused),
					 void *context);
/* `finished` is called once for each, perhaps at once. */
void report_intake_take(struct report_intake *intake, const Tierd__V1__Report *report);
/* Once a round: go on with a report for which its user had no time left. */
void report_intake_resume(struct report_intake *intake);
/* Drops the rest of a report, without a call to `finished`. */
void report_intake_close(struct report_intake *intake);

/* A copy within the limits, with its text made safe. Free it as an unpacked message. */
Tierd__V1__RuntimeSummary *report_keep_summary(const Tierd__V1__RuntimeSummary *summary);
