#include "shim/compiler/command.h"

#include <ctype.h>
#include <fnmatch.h>

/* Ends the recursion of a response file that names itself. */
#define MAX_RESPONSE_DEPTH 16

/* The first match counts. An option with a value takes the next argument if it stands alone. */
static const struct option_kind {
	const char *patterns;
	enum role role;
	bool has_value;
} option_kinds[] = {
	{ "-MD -MMD -MP -MG -Wp,-M*", ROLE_DEPENDENCIES, false },
	{ "-MF -MT -MQ -MJ", ROLE_DEPENDENCIES, true },
	{ "-P -C -CC -H -dD -dM -dN -dI -dU -fdirectives-only", ROLE_LISTING, false },
	{ "-undef -nostdinc -Wp,*", ROLE_PREPROCESSOR, false },
	{ "-I -D -U -A -include -imacros -isystem -iquote -idirafter -iprefix -iwithprefixbefore "
	  "-iwithprefix -isysroot -Xpreprocessor",
	  ROLE_PREPROCESSOR, true },
	{ "-Wl,* -shared -shared-* -static -static-* -rdynamic -pie -no-pie -nostdlib "
	  "-nostartfiles -nodefaultlibs -s -r -fuse-ld=*",
	  ROLE_LINKER, false },
	{ "-l -L -T -u -z -Xlinker", ROLE_LINKER, true },
	{ "-B -Xassembler -Xclang -mllvm -target --param --sysroot -aux-info -dumpbase -dumpdir",
	  ROLE_GENERAL, true },
};

/* Sets *takes_next if the option's value is the next argument. */
static enum role role_of_option(const char *option, bool *takes_next)
{
	for (const struct option_kind *kind = option_kinds;
	     kind < option_kinds + ARRAY_SIZE(option_kinds); kind++) {
		autofree char *patterns = xstrdup(kind->patterns);

		for (char *rest = patterns, *pattern; (pattern = strsep(&rest, " "));) {
			*takes_next = kind->has_value && strcmp(option, pattern) == 0;
			if (kind->has_value ? strncmp(option, pattern, strlen(pattern)) == 0
					    : fnmatch(pattern, option, 0) == 0)
				return kind->role;
		}
	}
	return ROLE_GENERAL;
}

static enum role role_of_input(const char *path, const char *language)
{
	if (language) {
		if (strcmp(language, "c") == 0)
			return ROLE_SOURCE;
		return strcmp(language, "c++") == 0 ? ROLE_CPLUSPLUS : ROLE_OTHER_INPUT;
	}
	if (fnmatch("*.c", path, 0) == 0)
		return ROLE_SOURCE;
	if (fnmatch("*.@(cc|cp|cpp|cxx|c++|C|CPP)", path, FNM_EXTMATCH) == 0)
		return ROLE_CPLUSPLUS;
	return ROLE_OTHER_INPUT;
}

/* One word of a response file, with quotes and backslashes as gcc reads them. */
static char *read_word(FILE *file)
{
	VEC(char) word = { 0 };
	int c, quote = 0;

	while ((c = getc(file)) != EOF && isspace(c))
		;
	if (c == EOF)
		return NULL;
	for (; c != EOF && (quote || !isspace(c)); c = getc(file)) {
		if (c == '\\')
			vec_push(&word, getc(file));
		else if (quote && c == quote)
			quote = 0;
		else if (!quote && (c == '"' || c == '\''))
			quote = c;
		else
			vec_push(&word, c);
	}
	vec_push(&word, '\0');
	return word.items;
}

/* An argument @FILE stands for the words in that file, or for itself if it cannot be read. */
static void expand(const char *argument, argument_list *list, int depth)
{
	autofclose FILE *file =
		*argument == '@' && depth < MAX_RESPONSE_DEPTH ? fopen(argument + 1, "re") : NULL;

	if (!file)
		vec_push(list, argument);
	for (char *word; file && (word = read_word(file));)
		expand(word, list, depth + 1);
}

static bool read_own_option(struct command *command, const char *option)
{
	static const char compiler[] = "--tobj-cc=";

	if (strncmp(option, compiler, strlen(compiler)) == 0)
		command->compiler = option + strlen(compiler);
	else if (strcmp(option, "--tobj-print") == 0)
		command->print = true;
	else if (strcmp(option, "--tobj-explain") == 0)
		command->explain = true;
	else if (strcmp(option, "--tobj-help") == 0)
		command->help = true;
	else
		return false;
	return true;
}

static enum stage stage_of(const char *option)
{
	if (fnmatch("-@(E|M|MM|###)", option, FNM_EXTMATCH) == 0)
		return STAGE_PREPROCESS;
	if (strcmp(option, "-fsyntax-only") == 0)
		return STAGE_CHECK;
	if (strcmp(option, "-S") == 0)
		return STAGE_ASSEMBLY;
	if (strcmp(option, "-c") == 0)
		return STAGE_OBJECT;
	return STAGE_LINK;
}

static void sort_arguments(struct command *command)
{
	const char *language = NULL;

	for (const char **at = command->original.items, **end = at + command->original.count;
	     at < end; at++) {
		const char *text = *at;
		bool takes_next = false;

		if (text[0] != '-' || !text[1]) {
			vec_push(
				&command->arguments,
				(struct argument){ role_of_input(text, language), text, language });
		} else if (stage_of(text) != STAGE_LINK) {
			command->stage = MIN(command->stage, stage_of(text));
		} else if ((text[1] == 'o' || text[1] == 'x') && (text[2] || at + 1 < end)) {
			const char *value = text[2] ? text + 2 : *++at;

			if (text[1] == 'o')
				command->output = value;
			else
				language = strcmp(value, "none") == 0 ? NULL : value;
		} else {
			enum role role = role_of_option(text, &takes_next);

			vec_push(&command->arguments, (struct argument){ role, text, NULL });
			if (takes_next && at + 1 < end)
				vec_push(&command->arguments,
					 (struct argument){ role, *++at, NULL });
		}
	}
}

bool command_parse(struct command *command, int argc, char **argv)
{
	autovec argument_list expanded = { 0 };
	const char *compiler = getenv("TIEROBJ_CC");

	*command = (struct command){ .compiler = compiler && *compiler ? compiler : "cc",
				     .stage = STAGE_LINK };
	for (int i = 1; i < argc; i++)
		expand(argv[i], &expanded, 0);
	vec_each(argument, &expanded) {
		if (strncmp(*argument, "--tobj-", strlen("--tobj-")) != 0) {
			vec_push(&command->original, *argument);
		} else if (!read_own_option(command, *argument)) {
			fprintf(stderr, "tierobj-cc: unknown option %s; see --tobj-help\n",
				*argument);
			return false;
		}
	}
	sort_arguments(command);
	return true;
}

void command_append(const struct command *command, unsigned roles, argument_list *list)
{
	vec_each(argument, &command->arguments)
		if (argument->role & roles)
			vec_push(list, argument->text);
}

size_t command_count(const struct command *command, unsigned roles)
{
	size_t count = 0;

	vec_each(argument, &command->arguments)
		count += (argument->role & roles) != 0;
	return count;
}

const char *command_find(const struct command *command, const char *prefix)
{
	const char *found = NULL;

	vec_each(argument, &command->arguments)
		if (strncmp(argument->text, prefix, strlen(prefix)) == 0)
			found = argument->text;
	return found;
}

bool command_has(const struct command *command, const char *option)
{
	vec_each(argument, &command->arguments)
		if (strcmp(argument->text, option) == 0)
			return true;
	return false;
}

char *with_suffix(const char *path, const char *suffix, bool keep_directory)
{
	const char *name = basename(path), *dot = strrchr(name, '.');
	const char *start = keep_directory ? path : name;

	if (!dot)
		dot = strchr(name, '\0');
	return xasprintf("%.*s%s", (int)(dot - start), start, suffix);
}
