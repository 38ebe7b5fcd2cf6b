/* table.h - aligned columns. Cells are escaped, and long last cells wrap on a narrow terminal. */
#pragma once

#include "cli/view/terminal.h"
#include "common/vec.h"

struct table {
	/*
	 * Separated by tabs. A heading may start with '?', which leaves the column out if all its
	 * cells are empty, and then with '>', which aligns it to the right.
	 */
	const char *headings;
	VEC(char *) cells;
};

/* A row of tab-separated cells. A cell's own text cannot hold a tab: the server escapes them. */
printf_like(2, 3) void table_row(struct table *table, const char *format, ...);
/* Prints nothing if there are no rows. Empties the table. */
void table_print(struct table *table);
/* The same, after an empty line. */
void table_print_section(struct table *table);

/* Escaped and wrapped like a last cell, and indented to where `lead` ends. */
void print_paragraph(const char *lead, const char *text);
