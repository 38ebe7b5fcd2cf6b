#include <ctype.h>
#include <pwd.h>
#include <stdio.h>
#include <string.h>

#include "common/names.h"
#include "common/qos.h"
#include "common/text.h"
#include "common/units.h"

enum {
	LARGEST_PID = 1 << 22,
	LONGEST_COMM = 15,
	LONGEST_LETTER = 4
};

static const char *const keys[] = {
	[SELECT_NOTHING] = "", [SELECT_PID] = "pid",   [SELECT_COMM] = "comm",
	[SELECT_POD] = "pod",  [SELECT_UNIT] = "unit", [SELECT_CGROUP] = "cgroup",

};

enum selector_kind selector_kind_named(const char *key)
{
	for (enum selector_kind kind = SELECT_PID; kind <= SELECT_CGROUP; kind++)
		if (names_match(key, keys[kind]))
			return kind;
	return SELECT_NOTHING;
}

const char *selector_key(enum selector_kind kind)
{
	return keys[kind];
}

static bool set_pid(struct selector *selector, struct error *error)
{
	uint64_t pid;

	if (!parse_u64(selector->value, &pid) || !pid || pid > LARGEST_PID)
		return fail(error, "'%s' is not a pid: give a number from 1 to %d", selector->value,
			    LARGEST_PID);
	selector->pid = pid;
	snprintf(selector->value, sizeof(selector->value), "%d", selector->pid);
	return true;
}

/* The kernel keeps only the start of a name, so that is all that can be compared. */
void comm_normalise(char *comm)
{
	if (strnlen(comm, LONGEST_COMM) < LONGEST_COMM)
		return;
	comm[LONGEST_COMM] = '\0';
	/* The cut may have split a UTF-8 character. */
	for (size_t length = LONGEST_COMM; length > LONGEST_COMM - LONGEST_LETTER; length--) {
		if (text_is_valid(comm, length)) {
			comm[length] = '\0';
			return;
		}
	}
}

static bool set_pod(struct selector *selector, struct error *error)
{
	name_normalise(selector->value);
	if (selector->value[strspn(selector->value, "0123456789abcdef-")] ||
	    strlen(selector->value) < 32)
		return fail(error,
			    "'%s' is not a pod UID: see `kubectl get pod NAME -o "
			    "jsonpath={.metadata.uid}`",
			    selector->value);
	return true;
}

static bool set_unit(struct selector *selector, struct error *error)
{
	static const char *const types[] = { ".service", ".scope", ".slice",
					     ".socket",	 ".mount", ".swap" };
	const char *suffix = strrchr(selector->value, '.');
	size_t length = strlen(selector->value);

	if (strchr(selector->value, '/') || length > 255)
		return fail(error,
			    "'%s' is not a unit name; for a path use cgroup=", selector->value);
	for (size_t i = 0; suffix && i < ARRAY_SIZE(types); i++)
		if (!strcmp(suffix, types[i]))
			return true;
	return text_copy_sized(selector->value + length, sizeof(selector->value) - length,
			       types[0]);
}

/* Normalise the path: one leading slash, no empty or "." parts, and no mount point. */
static bool set_cgroup(struct selector *selector, struct error *error)
{
	char given[SELECTOR_SIZE], *rest = given, *out = selector->value;

	text_copy(given, selector->value);
	strcpy(out, "/");
	for (const char *part; (part = strsep(&rest, "/"));) {
		if (!strcmp(part, ".."))
			return fail(error, "a cgroup path cannot contain '..'");
		if (*part && strcmp(part, "."))
			out = stpcpy(stpcpy(out, "/"), part);
		/* However the mount point is spelt, so that a stored path reads back the same. */
		if (!strcmp(selector->value, "/sys/fs/cgroup"))
			out = strcpy(selector->value, "/");
	}
	if (strlen(selector->value) > SELECTOR_SIZE - 2)
		return fail(error, "the value of cgroup= is longer than %d bytes",
			    SELECTOR_SIZE - 2);
	return true;
}

bool selector_set(struct selector *selector, enum selector_kind kind, const char *value,
		  struct error *error)
{
	*selector = (struct selector){ .kind = kind };
	if (!*value)
		return fail(error, "%s= needs a value", keys[kind]);
	if (!text_copy_sized(selector->value, SELECTOR_SIZE - 1, value))
		return fail(error, "the value of %s= is longer than %d bytes", keys[kind],
			    SELECTOR_SIZE - 2);
	if (!text_is_valid(value, strlen(value)))
		return fail(error, "%s=%s is not valid UTF-8", keys[kind], value);
	switch (kind) {
	case SELECT_PID:
		return set_pid(selector, error);
	case SELECT_COMM:
		comm_normalise(selector->value);
		return true;
	case SELECT_POD:
		return set_pod(selector, error);
	case SELECT_UNIT:
		return set_unit(selector, error);
	case SELECT_CGROUP:
		return set_cgroup(selector, error);
	default:
		return true;
	}
}

bool selector_set_uid(struct selector *selector, uint32_t uid, struct error *error)
{
	if (selector->kind != SELECT_COMM && selector->kind != SELECT_UNIT)
		return fail(error, "user= goes only with comm= or unit=");
	if (uid == UINT32_MAX)
		return fail(error, "%u is not a user's id", uid);
	selector->has_user = true;
	selector->uid = uid;
	return true;
}

bool parse_user(const char *text, uint32_t *uid, struct error *error)
{
	struct passwd entry, *found = NULL;
	char strings[4096];
	uint64_t number;

	if (parse_u64(text, &number) && number < UINT32_MAX) {
		*uid = number;
		return true;
	}
	if (getpwnam_r(text, &entry, strings, sizeof(strings), &found) || !found)
		return fail(error, "there is no user named '%s'", text);
	*uid = entry.pw_uid;
	return true;
}

const char *split_word(const char *word, char key[NAME_SIZE], struct error *error)
{
	const char *equals = strchr(word, '=');

	if (!equals) {
		fail(error, "expected KEY=VALUE, not '%s'", word);
		return NULL;
	}
	text_copy_sized(key, MIN(equals - word + 1, NAME_SIZE), word);
	return equals + 1;
}

static bool parse_value(struct selector *selector, enum selector_kind kind, const char *value,
			struct error *error)
{
	static const char separator[] = " user=";
	const char *qualifier =
		kind == SELECT_COMM || kind == SELECT_UNIT ? strstr(value, separator) : NULL;
	char before[SELECTOR_SIZE];
	uint32_t uid = 0;

	if (!qualifier)
		return selector_set(selector, kind, value, error);
	text_copy_sized(before, MIN(qualifier - value + 1, SELECTOR_SIZE), value);
	return selector_set(selector, kind, before, error) &&
	       parse_user(qualifier + strlen(separator), &uid, error) &&
	       selector_set_uid(selector, uid, error);
}

bool selector_parse(struct selector *selector, const char *word, struct error *error)
{
	char key[NAME_SIZE];
	const char *value = split_word(word, key, error);
	enum selector_kind kind = value ? selector_kind_named(key) : SELECT_NOTHING;

	if (kind)
		return parse_value(selector, kind, value, error);
	if (isdigit((unsigned char)*word))
		return fail(error, "'%s' is not a selector; did you mean pid=%s?", word, word);
	return fail(error, "'%s' is not a selector: use pid=, comm=, pod=, unit= or cgroup=", word);
}

bool selectors_equal(const struct selector *a, const struct selector *b)
{
	return a->kind == b->kind && a->pid == b->pid && a->has_user == b->has_user &&
	       a->uid == b->uid && !strcmp(a->value, b->value);
}

int selectors_compare(const struct selector *a, const struct selector *b)
{
	int order = COMPARE(a->kind, b->kind) ?: strcmp(a->value, b->value);

	if (order)
		return order;
	return COMPARE(a->has_user, b->has_user) ?: COMPARE(a->uid, b->uid);
}

struct selector_name selector_name(const struct selector *selector)
{
	struct selector_name name;
	char *value = stpcpy(stpcpy(name.text, keys[selector->kind]), "=");

	text_escape(selector->value, value, SELECTOR_SIZE);
	if (selector->has_user)
		sprintf(value + strlen(value), " user=%u", selector->uid);
	return name;
}
