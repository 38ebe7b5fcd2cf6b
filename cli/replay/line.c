#include "cli/replay/line.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "common/text.h"

/* What matters in a trace is ASCII, so wide text is read by leaving out its zero bytes. */
static int next_byte(const struct line *line, struct input *input)
{
	int byte;

	do
		byte = input_byte(input);
	while (!byte && line->wide);
	return byte;
}

/* Byte-order marks, also where files were joined; no-break spaces; the end-of-file mark of DOS. */
static void blank_out_marks(char *text)
{
	static const char *const marks[] = { "\xef\xbb\xbf", "\xff\xfe", "\xfe\xff",
					     "\xc2\xa0",     "\xa0",	 "\x1a" };

	for (char *at = text; *at; at++)
		for (size_t i = 0; (*at < ' ' || *at > '~') && i < ARRAY_SIZE(marks); i++)
			if (text_after(at, marks[i]))
				memset(at, ' ', strlen(marks[i]));
}

/* Up to the next line end of any kind. */
static bool fetch(struct line *line, struct input *input)
{
	size_t length = 0;
	int byte = next_byte(line, input);

	if (byte == '\n' && line->ending == '\r')
		byte = next_byte(line, input);
	for (; byte >= 0 && byte != '\n' && byte != '\r'; byte = next_byte(line, input)) {
		/* A "?" stands for a NUL, and keeps a number that is cut from passing for whole. */
		if (length < sizeof(line->text) - 1)
			line->text[length++] = byte ?: '?';
		else if (!isblank(byte))
			line->text[length - 1] = '?';
	}
	line->text[length] = '\0';
	line->ending = MAX(byte, 0);
	blank_out_marks(line->text);
	return length || line->ending;
}

bool line_read(struct line *line, struct input *input)
{
	while (fetch(line, input)) {
		char *rest;

		line->number++;
		line->count = 0;
		for (char *word = strtok_r(line->text, " \t", &rest);
		     word && *word != '#' && line->count <= MAX_WORDS;
		     word = strtok_r(NULL, " \t", &rest))
			line->words[line->count++] = word;
		if (line->count)
			return true;
	}
	return false;
}

bool line_read_first(struct line *line, struct input *input)
{
	char head[4];
	size_t size = input_peek(input, head, sizeof(head));

	/* With or without a byte-order mark, wide text has a zero among its first bytes. */
	*line = (struct line){ .wide = memchr(head, 0, size) };
	return line_read(line, input);
}

bool parse_address(const char *text, uint64_t *address)
{
	char *end;

	errno = 0;
	*address = strtoull(text, &end, strncasecmp(text, "0x", 2) ? 10 : 16);
	return isdigit((unsigned char)*text) && !*end && !errno;
}
