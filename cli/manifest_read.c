#include "cli/manifest.h"
#include "common/units.h"

/* A value as it would be typed. */
static char *text_of(struct arena *arena, const char *key, const json_t *value, struct error *error)
{
	if (json_is_string(value))
		return (char *)json_string_value(value);
	if (json_is_integer(value))
		return arena_printf(arena, "%lld", (long long)json_integer_value(value));
	if (json_is_boolean(value))
		return (char *)(json_is_true(value) ? "on" : "off");
	if (json_is_real(value))
		return arena_printf(arena, "%.15g", json_real_value(value));
	fail(error, "%s must be a string, a number, true or false", key);
	return NULL;
}

/* The API has fractions and the command line has percent, so a number could be either. */
static bool check_percent(const char *key, const json_t *value, struct error *error)
{
	bool is_percent = !strcmp(key, "max-slowdown") || !strcmp(key, "promotion-target");

	if (is_percent && json_is_number(value))
		return fail(error, "%s must be a string such as \"3%%\"", key);
	return true;
}

static bool check_object(const json_t *item, const char *key, struct error *error)
{
	if (!json_is_string(json_object_get(item, key)))
		return fail(error, "it must be an object with a \"%s\"", key);
	return true;
}

static bool set_class_key(struct qos_class *class, const char *key, const char *text,
			  struct error *error)
{
	if (!strcmp(key, "name"))
		return class_set_name(class, text, error);
	return class_set(class, key, text, error);
}

Tierd__V1__QosClass *manifest_read_class(struct arena *arena, json_t *item, struct error *error)
{
	struct qos_class *class = arena_alloc(arena, sizeof(*class));
	struct class_message *message = arena_alloc(arena, sizeof(*message));
	char *owner = (char *)"", *etag = (char *)"";
	const char *key;
	json_t *value;

	*class = (struct qos_class){ 0 };
	if (!check_object(item, "name", error))
		return NULL;
	json_object_foreach(item, key, value) {
		char *text = text_of(arena, key, value, error);

		if (!text || !check_percent(key, value, error))
			return NULL;
		if (!strcmp(key, "owner"))
			owner = text;
		else if (!strcmp(key, "etag"))
			etag = text;
		else if (!set_class_key(class, key, text, error))
			return NULL;
	}
	class_to_message(class, message);
	message->class.owner = owner;
	message->class.etag = etag;
	return &message->class;
}

struct assignment_message {
	Tierd__V1__Assignment assignment;
	Tierd__V1__Selector selector;
	Tierd__V1__Limits limits;
	char *unset[LIMIT_KEYS];
	struct limits values;
};

/* The value goes as it was written, so that it comes back so. */
static bool read_selector(const char *text, Tierd__V1__Selector *message, struct error *error)
{
	char key[NAME_SIZE];
	const char *value = split_word(text, key, error);
	enum selector_kind kind = value ? selector_kind_named(key) : SELECT_NOTHING;
	struct selector selector;

	/* Parsing fails too if the kind is unknown, and says what is expected. */
	if (!kind && !selector_parse(&selector, text, error))
		return false;
	if (kind && !selector_set(&selector, kind, value, error))
		return false;
	selector_to_message(&selector, message);
	if (kind != SELECT_PID)
		message->comm = (char *)value; /* the strings share a union */
	return true;
}

/* On the command line that is a qualifier, and here it would quietly be a part of the name. */
static bool check_user_is_apart(const json_t *item, struct error *error)
{
	const char *selector = json_string_value(json_object_get(item, "selector"));

	if (strstr(selector, " user=") && !json_object_get(item, "user"))
		return fail(error, "give the selector's user as a key of its own, \"user\"");
	return true;
}

static bool read_setting(struct assignment_message *out, const char *key, char *text,
			 struct error *error)
{
	bool children = false;

	if (!strcmp(key, "user")) {
		if (!*text)
			return true;
		out->selector.user_case = TIERD__V1__SELECTOR__USER_UID;
		return parse_user(text, &out->selector.uid, error);
	}
	if (!strcmp(key, "children")) {
		if (!parse_bool(text, &children))
			return fail(error, "children must be true or false");
		out->assignment.children = children;
	} else if (!strcmp(key, "class")) {
		out->assignment.class_name = text;
	} else if (!strcmp(key, "owner")) {
		out->assignment.owner = text;
	} else if (!strcmp(key, "etag")) {
		out->assignment.etag = text;
	} else if (strcmp(key, "selector")) {
		return limits_set(&out->values, key, text, error);
	}
	return true;
}

Tierd__V1__Assignment *manifest_read_assignment(struct arena *arena, json_t *item,
						struct error *error)
{
	struct assignment_message *out = arena_alloc(arena, sizeof(*out));
	const char *key;
	json_t *value;

	*out = (struct assignment_message){ .assignment = TIERD__V1__ASSIGNMENT__INIT };
	if (!check_object(item, "selector", error) || !check_object(item, "class", error) ||
	    !read_selector(json_string_value(json_object_get(item, "selector")), &out->selector,
			   error))
		return NULL;
	if (!check_user_is_apart(item, error))
		return NULL;
	json_object_foreach(item, key, value) {
		char *text = text_of(arena, key, value, error);

		if (!text || !check_percent(key, value, error) ||
		    !read_setting(out, key, text, error))
			return NULL;
	}
	limits_to_message(&out->values, &out->limits);
	out->assignment.selector = &out->selector;
	out->assignment.limits = &out->limits;
	out->assignment.unset_limits = out->unset;
	out->assignment.n_unset_limits = unset_limits_to_keys(&out->values, out->unset);
	return &out->assignment;
}
