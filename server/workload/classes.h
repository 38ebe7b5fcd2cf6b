/*
 * classes.h - the QoS classes in force. A class from the API overrides one of the same name from
 * the configuration, which overrides a built-in one.
 */
#pragma once

#include "server/store/store.h"

enum origin {
	ORIGIN_BUILT_IN = 1,
	ORIGIN_CONFIG,
	ORIGIN_API,
	ORIGIN_KUBERNETES,
	ORIGIN_SHIM
};

struct known_class {
	struct qos_class class;
	enum origin origin;
};

struct classes {
	class_list defined;	       /* through the API, as they were given */
	VEC(struct known_class) known; /* complete, by falling priority */
	bool any_drops_cache;
};

void classes_rebuild(struct classes *classes, const struct config *config);
void classes_free(struct classes *classes);

/* NULL if there is no such class. The error, which may be NULL, then suggests the nearest name. */
const struct known_class *classes_find(const struct classes *classes, const char *name,
				       struct error *error);

/* Whether its `drop-cache` comes to "on". */
bool class_drops_cache(const struct qos_class *class, const struct config *config);

/* As it was given through the API, or NULL. */
const struct qos_class *classes_find_defined(const struct classes *classes, const char *name);

/* Call classes_rebuild() after either of these. */
void classes_define(struct classes *classes, const struct qos_class *class);
bool classes_undefine(struct classes *classes, const char *name);
