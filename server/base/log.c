#include "server/base/log.h"

#include <stdarg.h>
#include <stdio.h>

#include "common/text.h"

void log_line(const char *level, const char *format, ...)
{
	char raw[1024], safe[sizeof(raw)];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(raw, sizeof(raw), format, arguments);
	va_end(arguments);
	fprintf(stderr, "tierd: %s%s\n", level, text_escape(raw, safe, sizeof(safe)));
}
