#include "common/error.h"

#include <stdarg.h>
#include <stdio.h>

#include "common/text.h"

bool fail(struct error *error, const char *format, ...)
{
	char raw[sizeof(error->text)];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(raw, sizeof(raw), format, arguments);
	va_end(arguments);
	text_escape(raw, error->text, sizeof(error->text));
	return false;
}
