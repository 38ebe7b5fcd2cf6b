/* dashboard.h - the lines that `tierctl top` shows. */
#pragma once

#include "common/vec.h"
#include "proto/convert.h"

enum dashboard_order {
	BY_SIZE,
	BY_SAVED,
	BY_SLOWDOWN,
	BY_MOVES,
	BY_PID,
	DASHBOARD_ORDERS
};

extern const char *const dashboard_order_names[DASHBOARD_ORDERS];

struct dashboard_line {
	char *text;
	enum {
		LINE_PLAIN,
		LINE_TITLE,
		LINE_HEADING,
		LINE_WARNING
	} style;
};

struct dashboard {
	const Tierd__V1__Status *now, *before; /* `before` may be NULL */
	double seconds;			       /* between the two */
	enum dashboard_order order;
	bool with_processes;
	unsigned width; /* 0 for no limit */

	VEC(struct dashboard_line) lines;
	size_t fixed_lines; /* those above the services, which do not scroll */
};

/* Columns that do not fit are left out, the least important first. */
void dashboard_draw(struct dashboard *dashboard);
void dashboard_clear(struct dashboard *dashboard);
