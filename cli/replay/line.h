/* line.h - the words of a text trace, however an editor has saved it. */
#pragma once

#include "cli/replay/input.h"

enum {
	MAX_WORDS = 4
};

struct line {
	uint64_t number;
	char text[256];
	char *words[MAX_WORDS + 1];
	int count;   /* at most MAX_WORDS + 1 */
	char ending; /* 0 if the file stops without one */
	bool wide;   /* UTF-16 or UTF-32 */
};

/* The first and the next line that is neither blank nor a comment. */
bool line_read_first(struct line *line, struct input *input);
bool line_read(struct line *line, struct input *input);
/* Decimal, or hexadecimal after "0x". */
bool parse_address(const char *text, uint64_t *address);
