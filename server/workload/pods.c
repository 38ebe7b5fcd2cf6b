#include "server/workload/pods.h"

#include "common/names.h"
#include "common/text.h"
#include "common/units.h"
#include "server/workload/workloads.h"

#define ANNOTATION_PREFIX "tierd/"
#define SEPARATORS ", \t"

static bool list_has_name(const char *list, const char *name)
{
	autofree char *words = xstrdup(list ?: "");

	for (char *rest = words, *word; (word = strsep(&rest, SEPARATORS));)
		if (*word && names_match(word, name))
			return true;
	return false;
}

static bool is_list_of_ceilings(const char *list)
{
	autofree char *words = xstrdup(list);

	for (char *rest = words, *word; (word = strsep(&rest, SEPARATORS));)
		if (*word && !list_has_name("fast-max max-slowdown", word))
			return false;
	return true;
}

static bool is_size(const char *text)
{
	return parse_size(text, &(uint64_t){ 0 });
}

static const struct module_setting classes_setting = { "kubernetes", "allowed-classes", NULL,
						       "a list of classes" },
				   limits_setting = { "kubernetes", "allowed-limits",
						      is_list_of_ceilings,
						      "fast-max, max-slowdown or both" },
				   fast_min_setting = { "kubernetes", "max-fast-min", is_size,
							SIZE_HINT };
REGISTER_SETTING(classes_setting);
REGISTER_SETTING(limits_setting);
REGISTER_SETTING(fast_min_setting);

bool pod_request_annotate(struct pod_request *request, const char *key, const char *value)
{
	const char *setting = text_after(key, ANNOTATION_PREFIX);
	char safe[NAME_SIZE];

	if (!setting)
		return false;
	text_escape(value, safe, sizeof(safe));
	if (strcmp(safe, value))
		fail(&request->mistake, "'%s' is too long, or not plain text", safe);
	else if (names_match(setting, "class"))
		text_copy(request->class_name, value);
	else if (list_has_name("fast-min fast-max max-slowdown", setting))
		limits_set(&request->limits, setting, value, &request->mistake);
	else
		fail(&request->mistake, "%s is not class, fast-min, fast-max or max-slowdown",
		     text_escape(key, safe, sizeof(safe)));
	return true;
}

/* A pod may accept less DRAM than its class gives it, but may not loosen the class's limits. */
static bool check_limits(const struct config *config, const struct limits *asked,
			 const struct limits *of_class, struct error *refusal)
{
	const char *allowed = config_value(config, &limits_setting);
	struct limits merged = limits_over(asked, of_class);
	uint64_t max_fast_min = 0;

	parse_size(config_value(config, &fast_min_setting) ?: "0", &max_fast_min);
	if (asked->has_fast_min && asked->fast_min > max_fast_min)
		return fail(refusal, "fast-min is above max-fast-min, which is %s",
			    format_size(max_fast_min).text);
	if (asked->has_fast_max && !list_has_name(allowed, "fast-max"))
		return fail(refusal, "fast-max is not among the allowed-limits");
	if (asked->has_max_slowdown && !list_has_name(allowed, "max-slowdown"))
		return fail(refusal, "max-slowdown is not among the allowed-limits");
	if (of_class->has_fast_max && merged.fast_max > of_class->fast_max)
		return fail(refusal, "fast-max is above its class's %s",
			    format_size(of_class->fast_max).text);
	if (of_class->has_max_slowdown && merged.max_slowdown < of_class->max_slowdown)
		return fail(refusal, "max-slowdown is below its class's %s",
			    format_percent(of_class->max_slowdown).text);
	return limits_check(&merged, refusal);
}

/* Changes the rule only if all of the request is allowed. */
static bool grant(const struct workloads *workloads, const struct pod_request *request,
		  struct rule *rule, struct error *refusal)
{
	const char *name = *request->class_name ? request->class_name : rule->class_name;

	if (*request->mistake.text)
		return fail(refusal, "%s", request->mistake.text);
	if (!names_match(name, rule->class_name) &&
	    !list_has_name(config_value(workloads->config, &classes_setting), name))
		return fail(refusal, "'%s' is not among the allowed-classes", name);

	const struct known_class *known = classes_find(&workloads->classes, name, refusal);

	if (!known ||
	    !check_limits(workloads->config, &request->limits, &known->class.limits, refusal))
		return false;
	text_copy(rule->class_name, known->class.name);
	rule->limits = request->limits;
	return true;
}

static const struct pod_request *newest_request(const pod_request_list *requests, const char *uid)
{
	for (size_t i = requests->count; i--;)
		if (!strcmp(requests->items[i].uid, uid))
			return &requests->items[i];
	return NULL;
}

struct stored_assignment pod_rule(const struct workloads *workloads, const struct pod *pod,
				  struct error *refusal)
{
	const struct pod_request *request = newest_request(&workloads->pod_requests, pod->uid);
	struct stored_assignment stored = { .rule.selector.kind = SELECT_POD, .by_admin = true };
	struct error reason = { "" };

	text_copy(stored.rule.selector.value, pod->uid);
	text_copy(stored.rule.class_name, workloads->config->pod_classes[pod->class]);
	name_normalise(stored.rule.class_name);
	if (request)
		grant(workloads, request, &stored.rule, &reason);
	if (refusal)
		*refusal = reason;
	return stored;
}
