#include "shim/c/log.h"

#include <dlfcn.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

#include "common/clock.h"
#include "shim/c/cancellation.h"
#include "shim/c/word.h"

#define MESSAGE_SIZE 320
/* A warning that comes and goes is logged at most this often, so that it cannot flood the log. */
#define REPEAT_AFTER_MS (600 * 1000)

static void (*log_handler)(const char *message);

static struct {
	char text[MESSAGE_SIZE];
	const char *logged_format;
	int64_t quiet_until_ms;
} warnings[NR_WARNINGS];

void log_set_handler(void (*handler)(const char *message))
{
	store_release(&log_handler, handler);
}

static void emit(const char *message)
{
	void (*handler)(const char *) = load_acquire(&log_handler);
	struct iovec line[] = { { "tierobj: ", strlen("tierobj: ") },
				{ (char *)message, strlen(message) },
				{ "\n", 1 } };

	WITHOUT_CANCELLATION;

	/* The library that gave the handler may have been unloaded since. */
	if (handler && dladdr(handler, &(Dl_info){ 0 }))
		handler(message);
	else if (writev(STDERR_FILENO, line, ARRAY_SIZE(line)) < 0)
		return; /* there is nowhere else to say it */
}

#define format_into(text, format)                                 \
	do {                                                      \
		va_list arguments;                                \
		va_start(arguments, format);                      \
		vsnprintf(text, sizeof(text), format, arguments); \
		va_end(arguments);                                \
	} while (0)

void log_message(const char *format, ...)
{
	char text[MESSAGE_SIZE];

	format_into(text, format);
	emit(text);
}

void log_abort(const char *format, ...)
{
	char text[MESSAGE_SIZE];

	format_into(text, format);
	emit(text);
	abort();
}

void warning_raise(enum warning warning, const char *format, ...)
{
	bool standing = warning_text(warning);

	format_into(warnings[warning].text, format);
	if (format == warnings[warning].logged_format &&
	    (standing || monotonic_ms() < warnings[warning].quiet_until_ms))
		return;
	warnings[warning].logged_format = format;
	warnings[warning].quiet_until_ms = monotonic_ms() + REPEAT_AFTER_MS;
	emit(warnings[warning].text);
}

void warning_clear(enum warning warning)
{
	warnings[warning].text[0] = '\0';
}

const char *warning_text(enum warning warning)
{
	return warnings[warning].text[0] ? warnings[warning].text : NULL;
}
