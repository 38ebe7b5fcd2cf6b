/*
 * config.c - parsing the file: its lines, and its [class] and [rule] sections.
 *
 * inih splits keys from values, and everything else is done here so that errors can name their
 * line. Parsing builds a new struct config and stops at the first error, so a bad reload changes
 * nothing.
 */
#include <ctype.h>
#include <ini.h>

#include "common/names.h"
#include "common/text.h"
#include "common/textfile.h"
#include "common/units.h"
#include "policies/policy.h"
#include "server/config/settings.h"

enum {
	LARGEST_FILE = 1 << 20,
	LONGEST_LINE = 1024
};

/* Debian's inih takes its limit at run time; with others the reader reports a line too long. */
#pragma weak ini_max_line
extern int ini_max_line; /* NOLINT(readability-redundant-declaration) */

/* A class may be used before it is defined, so uses are checked at the end of the file. */
struct class_use {
	char name[NAME_SIZE];
	int line;
};

struct parser {
	struct config *config;
	char *rest;
	int line, section_line;
	char section[NAME_SIZE];
	bool has_user; /* of the present rule, whose selector may come after it */
	uint32_t uid;
	VEC(struct class_use) class_uses;
	bool failed;
	struct error error;
};

static char *trim(char *text)
{
	text += strspn(text, " \t");
	for (char *end = text + strlen(text); end > text && isblank((unsigned char)end[-1]);)
		*--end = '\0';
	return text;
}

static char *unquote(char *text)
{
	size_t length = strlen(text);

	if (length < 2 || !strchr("\"'", *text) || text[length - 1] != *text)
		return text;
	text[length - 1] = '\0';
	return text + 1;
}

/* A comment starts at a # or ; that begins the line or follows a blank. */
static void cut_comment(char *line)
{
	for (char *at = line; (at = strpbrk(at, "#;")); at++) {
		if (at == line || isblank((unsigned char)at[-1])) {
			*at = '\0';
			return;
		}
	}
}

static bool check_rule(const struct parser *parser, struct error *error)
{
	const struct config *config = parser->config;
	struct rule *rule = vec_last(&config->rules);

	if (!rule->selector.kind || !*rule->class_name)
		return fail(error, "a rule needs a class, and one of comm, pod, unit or cgroup");
	if (parser->has_user && !selector_set_uid(&rule->selector, parser->uid, error))
		return false;
	for (const struct rule *earlier = config->rules.items; earlier < rule; earlier++)
		if (selectors_equal(&earlier->selector, &rule->selector))
			return fail(error, "an earlier rule already selects %s",
				    selector_name(&rule->selector).text);
	return limits_check(&rule->limits, error);
}

/* What is wrong with a section as a whole is reported at its heading. */
static bool end_section(struct parser *parser)
{
	bool good = true;

	if (!strcmp(parser->section, "class"))
		good = class_check(vec_last(&parser->config->classes), &parser->error);
	if (!strcmp(parser->section, "rule"))
		good = check_rule(parser, &parser->error);
	if (!good)
		parser->line = parser->section_line;
	return good;
}

static bool begin_class(struct parser *parser, const char *name)
{
	struct qos_class class = { 0 };

	if (!class_set_name(&class, name, &parser->error))
		return false;
	vec_each(earlier, &parser->config->classes)
		if (!strcmp(earlier->name, class.name))
			return fail(&parser->error, "class '%s' is defined twice", class.name);
	vec_push(&parser->config->classes, class);
	return true;
}

static bool begin_section(struct parser *parser, char *heading)
{
	char *end = strchr(heading, ']');

	if (!end || end[1])
		return fail(&parser->error,
			    "expected a heading such as [tiers], alone on its line");
	*end = '\0';

	char *name = trim(heading + 1);
	const char *kind = strsep(&name, " \t:.");

	if (!end_section(parser))
		return false;
	parser->section_line = parser->line;
	text_copy(parser->section, kind);
	name_normalise(parser->section);
	if (names_match(kind, "class"))
		return begin_class(parser, name ? unquote(trim(name)) : "");
	if (names_match(kind, "rule")) {
		vec_push(&parser->config->rules, (struct rule){ 0 });
		parser->has_user = false;
		return true;
	}
	if (!settings_check_section(kind, &parser->error))
		return false;
	if (name)
		return fail(&parser->error, "[%s] takes no name", kind);
	return true;
}

/*
 * inih's line reader. Headings are handled here, as inih neither reports them nor keeps long ones
 * whole.
 */
static char *next_line(char *out, int size, void *context)
{
	struct parser *parser = context;
	char *line = parser->failed ? NULL : strsep(&parser->rest, "\n");

	if (!line)
		return NULL;
	parser->line++;
	cut_comment(line);
	line = trim(line);
	if (*line == '[')
		parser->failed = !begin_section(parser, line);
	else if (*line && !strpbrk(line, "=:"))
		parser->failed = !fail(&parser->error, "expected KEY = VALUE, not '%s'", line);
	else if (text_copy_sized(out, size - 2, line))
		return out;
	else
		parser->failed =
			!fail(&parser->error, "the line is longer than %d bytes", size - 3);
	*out = '\0';
	return out;
}

static void note_class_use(struct parser *parser, const char *name)
{
	struct class_use use = { .line = parser->line };

	text_copy(use.name, name);
	name_normalise(use.name);
	vec_push(&parser->class_uses, use);
}

static bool set_in_rule(struct parser *parser, const char *key, const char *value)
{
	struct rule *rule = vec_last(&parser->config->rules);
	enum selector_kind kind = selector_kind_named(key);

	if (kind == SELECT_PID)
		return fail(&parser->error, "a pid does not last: use `tierctl set-qos` for that");
	if (kind && rule->selector.kind)
		return fail(&parser->error, "a rule takes one selector");
	if (kind)
		return selector_set(&rule->selector, kind, value, &parser->error);
	if (names_match(key, "user"))
		return (parser->has_user = parse_user(value, &parser->uid, &parser->error));
	if (!names_match(key, "class"))
		return limits_set(&rule->limits, key, value, &parser->error);
	note_class_use(parser, value);
	return text_copy(rule->class_name, vec_last(&parser->class_uses)->name);
}

static bool set(struct parser *parser, const char *key, const char *value)
{
	struct error *error = &parser->error;

	if (names_match(key, "policy") && !policy_check(value, error->text, sizeof(error->text)))
		return false;
	if (!strcmp(parser->section, "class"))
		return class_set(vec_last(&parser->config->classes), key, value, error);
	if (!strcmp(parser->section, "rule"))
		return set_in_rule(parser, key, value);
	if (settings_names_class(parser->section, key))
		note_class_use(parser, value);
	if (!settings_set(parser->config, parser->section, key, value, error))
		return false;
	for (unsigned id = 0; names_match(parser->section, "tiers") && id < NODE_IDS; id++)
		if (node_set_has(&parser->config->tiers.fast_nodes.nodes, id) &&
		    node_set_has(&parser->config->tiers.slow_nodes.nodes, id))
			return fail(error, "node %u cannot be both fast and slow", id);
	return true;
}

static int on_setting(void *context, const char *section unused_parameter, const char *key,
		      const char *value)
{
	struct parser *parser = context;
	autofree char *copy = xstrdup(value);

	parser->failed = !set(parser, key, unquote(copy));
	return !parser->failed;
}

static bool check_class_uses(struct parser *parser, struct class_lookup others)
{
	vec_each(use, &parser->class_uses) {
		struct suggester suggester = { .given = use->name };
		bool exists = others.exists && others.exists(use->name, others.context);

		for (const struct qos_class *class = built_in_classes; *class->name; class ++)
			suggester_offer(&suggester, class->name);
		vec_each(class, &parser->config->classes)
			suggester_offer(&suggester, class->name);
		if (exists || !suggester.distance)
			continue;
		suggester_explain(&suggester, "class", parser->error.text,
				  sizeof(parser->error.text));
		parser->line = use->line;
		return false;
	}
	return true;
}

bool config_parse(struct config *config, const char *name, const void *bytes, size_t size,
		  struct class_lookup others, struct error *error)
{
	struct parser parser = { .config = config };
	autofree char *text = parser.rest = textfile_decode(bytes, size, &parser.error);

	if (!text)
		return fail(error, "%s: %s", name, parser.error.text);
	settings_default(config);
	if (&ini_max_line)
		ini_max_line = LONGEST_LINE;

	int bad_line = ini_parse_stream(next_line, &parser, on_setting, &parser);

	if (bad_line && !parser.failed) {
		parser.line = bad_line;
		parser.failed = !fail(&parser.error, "expected KEY = VALUE");
	}

	bool good = !parser.failed && end_section(&parser) && check_class_uses(&parser, others);

	vec_free(&parser.class_uses);
	if (good)
		return true;
	config_free(config);
	return fail(error, "%s:%d: %s", name, parser.line, parser.error.text);
}

bool config_load(struct config *config, const char *path, bool required, struct class_lookup others,
		 struct error *error)
{
	autofclose FILE *file = fopen(path, "re");

	if (!file && errno == ENOENT && !required)
		return config_parse(config, path, "", 0, others, error);
	if (!file)
		return fail(error, "cannot read %s: %m", path);

	autofree char *bytes = xreallocarray(NULL, LARGEST_FILE, 1);
	size_t size = fread(bytes, 1, LARGEST_FILE, file);

	if (ferror(file))
		return fail(error, "cannot read %s: %m", path);
	if (size == LARGEST_FILE)
		return fail(error, "%s is larger than %s", path, format_size(LARGEST_FILE).text);
	return config_parse(config, path, bytes, size, others, error);
}

void config_free(struct config *config)
{
	vec_each(value, &config->module_values)
		free(value->text);
	vec_free(&config->module_values);
	vec_free(&config->classes);
	vec_free(&config->rules);
}
