/* command.h - a compiler's command line, sorted by the step that each argument belongs to. */
#pragma once

#include <stdbool.h>

#include "common/vec.h"

typedef VEC(const char *) argument_list;

/* Bits, so that a step can ask for several. */
enum role {
	ROLE_GENERAL = 1 << 0,
	ROLE_PREPROCESSOR = 1 << 1,
	ROLE_DEPENDENCIES = 1 << 2,
	ROLE_LISTING = 1 << 3, /* changes only what -E prints */
	ROLE_LINKER = 1 << 4,
	ROLE_SOURCE = 1 << 5,	 /* a C file */
	ROLE_CPLUSPLUS = 1 << 6, /* a C++ file */
	ROLE_OTHER_INPUT = 1 << 7,
};

struct argument {
	enum role role;
	const char *text;
	const char *language; /* of an input, if -x gave it */
};

/* Where the command stops; the earliest that it names wins. */
enum stage {
	STAGE_PREPROCESS,
	STAGE_CHECK,
	STAGE_ASSEMBLY,
	STAGE_OBJECT,
	STAGE_LINK
};

struct command {
	VEC(struct argument) arguments; /* all but -o, -x, -c, -S and our own */
	argument_list original;		/* all but our own */
	const char *compiler, *output;
	enum stage stage;
	bool print, explain, help;
};

/* Says what is wrong and returns false on bad usage. */
bool command_parse(struct command *command, int argc, char **argv);

void command_append(const struct command *command, unsigned roles, argument_list *list);
size_t command_count(const struct command *command, unsigned roles);

/* The last option that begins with the prefix; NULL if there is none. */
const char *command_find(const struct command *command, const char *prefix);
bool command_has(const struct command *command, const char *option);

/* The path with another suffix, and optionally without its directory. */
char *with_suffix(const char *path, const char *suffix, bool keep_directory);
