/* shim_report.h - checking and applying what a shim reports. */
#pragma once

#include "server/workload/process.h"
#include "tierd/v1/shim.pb-c.h"

struct reported_range {
	uint64_t page, end;
	int temperature;
};

typedef VEC(struct reported_range) reported_range_list;

/* Returns how many ranges were nonsense. */
uint64_t report_read_ranges(const Tierd__V1__Report *report, reported_range_list *ranges);
bool report_is_covered(const reported_range_list *ranges, const mapping_list *mappings);
/* Returns how many ranges were refused. */
uint64_t report_apply(struct process *process, const reported_range_list *ranges,
		      const mapping_list *mappings);

/* A copy within the limits, with its text made safe. Free it as an unpacked message. */
Tierd__V1__RuntimeSummary *report_keep_summary(const Tierd__V1__RuntimeSummary *summary);
