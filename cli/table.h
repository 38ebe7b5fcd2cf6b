/* table.h - aligned columns. Cells are escaped, and long last cells wrap on a narrow terminal. */
#pragma once

#include "common/vec.h"

struct table {
	const char *headings; /* tab-separated; one that starts with '>' is aligned right */
	VEC(char *) cells;
};

/* A row of tab-separated cells. A cell's own text cannot hold a tab: the server escapes them. */
printf_like(2, 3) void table_row(struct table *table, const char *format, ...);
/* Prints nothing if there are no rows. Empties the table. */
void table_print(struct table *table);

/* 0 if standard output is not a terminal. */
unsigned terminal_width(void);
