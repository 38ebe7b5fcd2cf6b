#include "cli/view/terminal.h"

#include <poll.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <wchar.h>

#include "common/clock.h"
#include "common/text.h"

#define CLEAR_LINE "\r\033[K"

static bool progress_shown;
static volatile sig_atomic_t interrupted;

static bool is_capable(int fd)
{
	return isatty(fd) && strcmp(getenv("TERM") ?: "dumb", "dumb");
}

bool terminal_is_capable(void)
{
	return is_capable(STDOUT_FILENO);
}

unsigned terminal_width(void)
{
	struct winsize size;

	return ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) ? 0 : size.ws_col;
}

bool terminal_wants_colour(void)
{
	return terminal_is_capable() && !*(getenv("NO_COLOR") ?: "");
}

void show_progress(const char *format, ...)
{
	va_list arguments;

	if (!is_capable(STDERR_FILENO))
		return;
	fputs(CLEAR_LINE, stderr);
	va_start(arguments, format);
	vfprintf(stderr, format, arguments);
	va_end(arguments);
	progress_shown = true;
}

void end_progress(void)
{
	if (progress_shown)
		fputs(CLEAR_LINE, stderr);
	progress_shown = false;
}

static void note_interrupt(int number unused_parameter)
{
	interrupted = true;
}

void catch_interrupts(void)
{
	/* A second signal ends the program as usual. */
	const struct sigaction action = { .sa_handler = note_interrupt, .sa_flags = SA_RESETHAND };

	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
}

bool was_interrupted(void)
{
	return interrupted;
}

bool sleep_until(int64_t monotonic_deadline_ms)
{
	for (int64_t left; !interrupted && (left = monotonic_deadline_ms - monotonic_ms()) > 0;)
		poll(NULL, 0, left);
	return !interrupted;
}

void put_fitted(FILE *out, const char *raw, int width)
{
	char text[1024];
	size_t length = 0;
	int used = 0;

	text_escape(raw, text, sizeof(text));
	while (text[length]) {
		wchar_t character;
		int size = mbtowc(&character, text + length, MB_CUR_MAX);
		int cells = size > 0 ? wcwidth(character) : 1;

		if (size <= 0)
			text[length] = '?';
		if (used + MAX(cells, 0) > abs(width))
			break;
		used += MAX(cells, 0);
		length += MAX(size, 1);
	}
	fprintf(out, "%*s%.*s%*s", width > 0 ? width - used : 0, "", (int)length, text,
		width < 0 ? -width - used : 0, "");
}
