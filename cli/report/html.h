/* html.h - the parts of a report. Charts are inline SVG, so the page needs no script. */
#pragma once

#include "cli/view/film.h"
#include "tierd/v1/analysis.pb-c.h"

/* Text from elsewhere, safe between tags and in quoted attributes. */
void html_text(FILE *out, const char *text);
void html_begin(FILE *out, const char *title);
void html_end(FILE *out);

/* Each of these is a <figure>. */
void html_missing_chart(FILE *out, const char *title, const char *reason);
void chart_heat(FILE *out, const struct film *film);
void chart_advice(FILE *out, const Tierd__V1__Advice *advice);
/* From the newest-first history of one process, up to its present state. */
void chart_placement(FILE *out, const Tierd__V1__History *history, const Tierd__V1__Workload *now,
		     int64_t now_ms);
/* The same for a service, from its own entries and not those of its processes. */
void chart_service_placement(FILE *out, const Tierd__V1__History *history,
			     const Tierd__V1__Group *now, int64_t now_ms);
