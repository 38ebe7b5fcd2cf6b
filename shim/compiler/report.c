#include "shim/compiler/report.h"

#include <stdarg.h>

static VEC(struct report {
	const struct token *where;
	const char *remedy;
	char cause[400];
	bool is_error;
}) reports;
static bool explains;

static void add(struct report report, const char *cause, va_list arguments)
{
	vec_each(earlier, &reports)
		if (earlier->remedy == report.remedy &&
		    earlier->where->line == report.where->line &&
		    strcmp(earlier->where->file, report.where->file) == 0)
			return;
	vsnprintf(report.cause, sizeof(report.cause), cause, arguments);
	vec_push(&reports, report);
}

void report_error(const struct token *where, const char *remedy, const char *cause, ...)
{
	va_list arguments;

	va_start(arguments, cause);
	add((struct report){ where, remedy, .is_error = true }, cause, arguments);
	va_end(arguments);
}

void report_warning(const struct token *where, const char *remedy, const char *cause, ...)
{
	va_list arguments;

	va_start(arguments, cause);
	add((struct report){ where, remedy, .is_error = false }, cause, arguments);
	va_end(arguments);
}

void report_explain_pins(bool enabled)
{
	explains = enabled;
}

void report_pin(const struct token *where, const char *what, const char *why)
{
	if (explains)
		fprintf(stderr, "%s:%u: pins %s: %s [tierobj]\n", where->file, where->line, what,
			why);
}

bool report_has_errors(void)
{
	vec_each(report, &reports)
		if (report->is_error)
			return true;
	return false;
}

static int compare_places(const void *a, const void *b)
{
	return COMPARE(((const struct report *)a)->where, ((const struct report *)b)->where);
}

void report_print(bool with_warnings)
{
	vec_sort(&reports, compare_places);
	vec_each(report, &reports) {
		const struct token *where = report->where;

		if (report->is_error || (with_warnings && !report_has_errors()))
			fprintf(stderr, "%s:%u: %s: %s [tierobj]\n%s:%u: note: %s\n", where->file,
				where->line, report->is_error ? "error" : "warning", report->cause,
				where->file, where->line, report->remedy);
	}
}

void report_forget(void)
{
	vec_free(&reports);
}
