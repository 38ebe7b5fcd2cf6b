#include "cli/assignment.h"

#include "cli/json.h"
#include "cli/table.h"
#include "common/text.h"

Tierd__V1__Assignment *assign(struct invocation *invocation, Tierd__V1__Selector *selector,
			      char **words, int count, bool children)
{
	Tierd__V1__SetQosRequest message = TIERD__V1__SET_QOS_REQUEST__INIT;
	Tierd__V1__Limits limits_message;
	struct limits limits = { 0 };
	struct error error;
	char class[2 * NAME_SIZE], *unset[LIMIT_KEYS];

	if (strchr(words[0], '='))
		die_of_usage("the class comes before '%s'; try latency-sensitive, standard or "
			     "background",
			     words[0]);
	for (int i = 1; i < count; i++) {
		char key[NAME_SIZE];
		const char *value = split_word(words[i], key, &error);

		if (!value || !limits_set(&limits, key, value, &error))
			die_of_usage("%s", error.text);
	}
	limits_to_message(&limits, &limits_message);
	message.selector = selector;
	message.class_name = text_escape(words[0], class, sizeof(class));
	message.limits = &limits_message;
	message.unset_limits = unset;
	message.n_unset_limits = unset_limits_to_keys(&limits, unset);
	message.children = children;
	message.etag = flag_text(invocation, "etag");
	message.refuse_overcommit = flag_value(invocation, "no-overcommit") != NULL;
	return request(invocation, "Tiering/SetQos", &message.base,
		       &tierd__v1__assignment__descriptor);
}

static struct short_text compact_size(uint64_t bytes)
{
	struct short_text size = format_size(bytes);
	char *space = strchr(size.text, ' ');

	memmove(strstr(size.text, ".0 ") ?: space, space + 1, strlen(space));
	return size;
}

struct limits_text format_limits(const Tierd__V1__Limits *limits)
{
	struct limits_text out = { "" };
	char *end = out.text;

	if (!limits)
		return out;
	if (limits->fast_min_case)
		end += sprintf(end, "fast-min=%s ", compact_size(limits->fast_min_bytes).text);
	if (limits->fast_max_case)
		end += sprintf(end, "fast-max=%s ", compact_size(limits->fast_max_bytes).text);
	if (limits->slowdown_budget_case)
		end += sprintf(end, "max-slowdown=%.3g%% ", limits->max_slowdown * 100);
	if (*limits->policy)
		end += sprintf(end, "policy=%.*s ", POLICY_SIZE, limits->policy);
	if (end > out.text)
		end[-1] = '\0';
	return out;
}

struct limits_text format_own_limits(const Tierd__V1__Assignment *assignment)
{
	struct limits_text out = format_limits(assignment->limits);

	for (size_t i = 0; i < assignment->n_unset_limits; i++) {
		size_t used = strlen(out.text);

		snprintf(out.text + used, sizeof(out.text) - used, "%s%s=none", used ? " " : "",
			 assignment->unset_limits[i]);
	}
	return out;
}

void print_assignments(Tierd__V1__Assignment *const *assignments, size_t count)
{
	struct table table = { .headings = "SELECTOR\tCLASS\tFROM\tLIMITS" };

	for (size_t i = 0; i < count; i++)
		table_row(&table, "%s%s\t%s\t%s\t%s", assignments[i]->name,
			  assignments[i]->children ? " and children" : "",
			  assignments[i]->class_name,
			  ENUM_WORD(tierd__v1__origin, assignments[i]->origin),
			  format_own_limits(assignments[i]).text);
	table_print(&table);
}
