/* charts.h - the report's charts. Each is a <figure> of inline SVG, so the page needs no script. */
#pragma once

#include <stdio.h>

#include "cli/view/services.h"
#include "cli/view/timeline.h"
#include "tierd/v1/analysis.pb-c.h"

/* Where a service's memory was at one time. */
struct placement {
	int64_t time_ms;
	uint64_t fast_bytes, slow_bytes, swap_bytes;
};

typedef VEC(struct placement) placement_list;

/* The oldest comes first. The last is the present, and the key gives its figures. */
void chart_placement(FILE *out, const placement_list *placements);
void chart_heat(FILE *out, const struct timeline *timeline);
void chart_advice(FILE *out, const Tierd__V1__Advice *advice);
void chart_missing(FILE *out, const char *title, const char *reason);
