#include "cli/table.h"

#include <stdarg.h>
#include <wchar.h>

#include "common/text.h"

enum {
	MAX_COLUMNS = 24,
	GAP = 2,
	/* With less room than this, wrapped text is harder to read than an overlong line. */
	MIN_WRAP_WIDTH = 20
};

struct column {
	int width; /* 0 if it is left out */
	bool align_right;
};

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

	while (room >= MIN_WRAP_WIDTH && width_of(text) > room) {
		const char *space = memrchr(text, ' ', room + 1);

		if (!space)
			break;
		printf("%.*s\n%*s", (int)(space - text), text, indent, "");
		text = space + 1;
	}
	fputs(text, stdout);
}

void print_paragraph(const char *lead, const char *text)
{
	size_t size = 4 * strlen(text) + 1;
	autofree char *safe = text_escape(text, xcalloc(size, 1), size);

	fputs(lead, stdout);
	print_wrapped(safe, strlen(lead));
	putchar('\n');
}

/* Spaces are held back until text follows them, so that no line ends in any. */
static void print_row(char *const *cells, const struct column *columns, size_t count)
{
	int position = 0, spaces = 0;

	for (size_t i = 0; i < count; i++) {
		int padding = columns[i].width - width_of(cells[i]);

		if (!columns[i].width)
			continue;
		if (columns[i].align_right)
			spaces += padding;
		if (*cells[i]) {
			printf("%*s", spaces, "");
			if (i == count - 1)
				print_wrapped(cells[i], position);
			else
				fputs(cells[i], stdout);
			spaces = 0;
		}
		spaces += GAP + (columns[i].align_right ? 0 : padding);
		position += columns[i].width + GAP;
	}
	putchar('\n');
}

static bool take_mark(char *heading, char mark)
{
	if (*heading != mark)
		return false;
	memmove(heading, heading + 1, strlen(heading));
	return true;
}

static struct column measure_column(struct table *table, size_t index, size_t count)
{
	char *heading = table->cells.items[index];
	bool optional = take_mark(heading, '?');
	struct column column = { .align_right = take_mark(heading, '>') };

	for (size_t i = count + index; i < table->cells.count; i += count)
		column.width = MAX(column.width, width_of(table->cells.items[i]));
	if (column.width || !optional)
		column.width = MAX(column.width, width_of(heading));
	return column;
}

void table_print(struct table *table)
{
	size_t count = count_columns(table);
	struct column columns[MAX_COLUMNS] = { 0 };

	if (!table->cells.count)
		return;
	for (size_t i = 0; i < count; i++)
		columns[i] = measure_column(table, i, count);
	for (size_t i = 0; i < table->cells.count; i += count)
		print_row(table->cells.items + i, columns, count);
	vec_each(cell, &table->cells)
		free(*cell);
	vec_free(&table->cells);
}

void table_print_section(struct table *table)
{
	if (table->cells.count)
		putchar('\n');
	table_print(table);
}
