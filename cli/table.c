#include "cli/table.h"

#include <stdarg.h>
#include <sys/ioctl.h>
#include <wchar.h>

#include "common/text.h"

enum {
	MAX_COLUMNS = 24,
	GAP = 2,
	NARROWEST_WRAP = 20
};

unsigned terminal_width(void)
{
	struct winsize size;

	return ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) ? 0 : size.ws_col;
}

static size_t count_columns(const struct table *table)
{
	size_t columns = 1;

	for (const char *at = table->headings; (at = strchr(at, '\t')); at++)
		columns++;
	return MIN(columns, MAX_COLUMNS);
}

static void add_cells(struct table *table, char *row)
{
	for (size_t column = count_columns(table); column; column--) {
		const char *cell = strsep(&row, column > 1 ? "\t" : "") ?: "";
		size_t size = 4 * strlen(cell) + 1;

		vec_push(&table->cells, text_escape(cell, xcalloc(size, 1), size));
	}
}

void table_row(struct table *table, const char *format, ...)
{
	autofree char *row = NULL;
	va_list arguments;

	if (!table->cells.count) {
		autofree char *headings = xstrdup(table->headings);

		add_cells(table, headings);
	}
	va_start(arguments, format);
	if (vasprintf(&row, format, arguments) < 0)
		abort();
	va_end(arguments);
	add_cells(table, row);
}

static int width_of(const char *text)
{
	size_t length = strlen(text);
	autofree wchar_t *wide = xcalloc(length + 1, sizeof(*wide));
	int width = mbstowcs(wide, text, length + 1) == (size_t)-1 ? -1 : wcswidth(wide, length);

	return width < 0 ? (int)length : width;
}

static void print_wrapped(const char *text, int indent)
{
	int room = (int)terminal_width() - indent;

	for (const char *space; room >= NARROWEST_WRAP && width_of(text) > room &&
				(space = memrchr(text, ' ', room + 1));
	     text = space + 1)
		printf("%.*s\n%*s", (int)(space - text), text, indent, "");
	fputs(text, stdout);
}

static void print_row(char *const *cells, size_t columns, const int *widths, const bool *right)
{
	int position = 0, owed = 0;

	for (size_t column = 0; column < columns; column++) {
		int padding = widths[column] - width_of(cells[column]);

		owed += right[column] ? padding : 0;
		if (*cells[column]) {
			printf("%*s", owed, "");
			if (column == columns - 1)
				print_wrapped(cells[column], position);
			else
				fputs(cells[column], stdout);
			owed = 0;
		}
		owed += (right[column] ? 0 : padding) + GAP;
		position += widths[column] + GAP;
	}
	putchar('\n');
}

void table_print(struct table *table)
{
	size_t columns = count_columns(table);
	int widths[MAX_COLUMNS] = { 0 };
	bool right[MAX_COLUMNS] = { 0 };

	for (size_t i = 0, column = 0; i < table->cells.count; i++) {
		char *cell = table->cells.items[i];

		if (i < columns && (right[i] = *cell == '>'))
			memmove(cell, cell + 1, strlen(cell));
		widths[column] = MAX(widths[column], width_of(cell));
		column = column + 1 < columns ? column + 1 : 0;
	}
	for (size_t i = 0; i < table->cells.count; i += columns)
		print_row(table->cells.items + i, columns, widths, right);
	vec_each(cell, &table->cells)
		free(*cell);
	vec_free(&table->cells);
}
