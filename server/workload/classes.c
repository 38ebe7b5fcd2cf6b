#include "server/workload/classes.h"

#include "common/names.h"

static void add_class(struct classes *classes, const struct qos_class *class, enum origin origin)
{
	struct known_class known = { class_completed(class), origin };
	const struct known_class *earlier = classes_find(classes, class->name, NULL);

	if (earlier)
		classes->known.items[earlier - classes->known.items] = known;
	else
		vec_push(&classes->known, known);
}

static int by_priority(const void *left, const void *right)
{
	const struct known_class *a = left, *b = right;

	return COMPARE(b->class.priority, a->class.priority)
		       ?: strcmp(a->class.name, b->class.name);
}

void classes_rebuild(struct classes *classes, const struct config *config)
{
	classes->known.count = 0;
	for (const struct qos_class *class = built_in_classes; *class->name; class ++)
		add_class(classes, class, ORIGIN_BUILT_IN);
	vec_each(class, &config->classes)
		add_class(classes, class, ORIGIN_CONFIG);
	vec_each(class, &classes->defined)
		add_class(classes, class, ORIGIN_API);
	vec_sort(&classes->known, by_priority);
	classes->any_drops_cache = false;
	vec_each(known, &classes->known)
		classes->any_drops_cache |= class_drops_cache(&known->class, config);
}

void classes_free(struct classes *classes)
{
	vec_free(&classes->defined);
	vec_free(&classes->known);
}

const struct known_class *classes_find(const struct classes *classes, const char *name,
				       struct error *error)
{
	struct suggester suggester = { .given = name };

	vec_each(known, &classes->known)
		if (names_match(name, known->class.name))
			return known;
	if (!error)
		return NULL;
	vec_each(known, &classes->known)
		suggester_offer(&suggester, known->class.name);
	suggester_explain(&suggester, "class", error->text, sizeof(error->text));
	return NULL;
}

bool class_drops_cache(const struct qos_class *class, const struct config *config)
{
	if (class->drop_cache != DROP_CACHE_AUTO)
		return class->drop_cache == DROP_CACHE_ON;
	return config->tiers.swap && class->tiers & ALLOW_SWAP;
}

const struct qos_class *classes_find_defined(const struct classes *classes, const char *name)
{
	vec_each(class, &classes->defined)
		if (names_match(name, class->name))
			return class;
	return NULL;
}

void classes_define(struct classes *classes, const struct qos_class *class)
{
	classes_undefine(classes, class->name);
	vec_push(&classes->defined, *class);
}

bool classes_undefine(struct classes *classes, const char *name)
{
	for (size_t i = 0; i < classes->defined.count; i++) {
		if (names_match(name, classes->defined.items[i].name)) {
			vec_remove(&classes->defined, i);
			return true;
		}
	}
	return false;
}
