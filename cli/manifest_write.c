#include <inttypes.h>

#include "cli/json.h"
#include "cli/manifest.h"

/* The most that units.h reads. */
enum {
	MAX_DECIMALS = 32
};

static json_t *exact_size(uint64_t bytes)
{
	static const char *const units[] = { "", "K", "M", "G", "T" };
	size_t unit = 0;

	for (; bytes && bytes % 1024 == 0 && unit + 1 < ARRAY_SIZE(units); unit++)
		bytes /= 1024;
	return json_sprintf("%" PRIu64 "%s", bytes, units[unit]);
}

/* With the fewest digits that read back as this very number. */
static json_t *exact_number(double number, bool as_percent)
{
	char text[2 * MAX_DECIMALS];
	double read = -1;

	for (int decimals = 0; decimals <= MAX_DECIMALS && COMPARE(read, number); decimals++) {
		snprintf(text, sizeof(text), "%.*Lf%s", decimals,
			 number * (as_percent ? 100.0L : 1), as_percent ? "%" : "");
		(as_percent ? parse_percent : parse_number)(text, &read);
	}
	return json_string(text);
}

static void add_text(json_t *item, const char *key, const char *text)
{
	if (*text)
		json_object_set_new(item, key, json_string(text));
}

static void add_time(json_t *item, const char *key, unsigned ticks, const char *unit)
{
	if (ticks)
		json_object_set_new(item, key, json_sprintf("%u%s", ticks, unit));
}

static void add_limits(json_t *item, const Tierd__V1__Limits *limits)
{
	if (limits->fast_min_case)
		json_object_set_new(item, "fast-min", exact_size(limits->fast_min_bytes));
	if (limits->fast_max_case)
		json_object_set_new(item, "fast-max", exact_size(limits->fast_max_bytes));
	if (limits->slowdown_budget_case)
		json_object_set_new(item, "max-slowdown", exact_number(limits->max_slowdown, true));
	add_text(item, "policy", limits->policy);
}

json_t *manifest_class(const Tierd__V1__QosClass *message)
{
	json_t *item = json_pack("{ss}", "name", message->name);
	char tiers[64] = "";

	if (message->priority)
		json_object_set_new(item, "priority", json_integer(message->priority));
	if (message->weight > 0)
		json_object_set_new(item, "weight", exact_number(message->weight, false));
	for (size_t i = 0; i < message->n_tiers; i++)
		snprintf(tiers + strlen(tiers), sizeof(tiers) - strlen(tiers), "%s%s", i ? "," : "",
			 ENUM_WORD(tierd__v1__tier, message->tiers[i]));
	add_text(item, "tiers", tiers);
	add_time(item, "demote-after", message->demote_after_s, "s");
	add_time(item, "swap-after", message->swap_after_s, "s");
	add_time(item, "sample-interval", message->sample_interval_us, "us");
	add_time(item, "window", message->window_ms, "ms");
	if (message->promotion_target > 0)
		json_object_set_new(item, "promotion-target",
				    exact_number(message->promotion_target, true));
	if (message->drop_cache > TIERD__V1__DROP_CACHE__DROP_CACHE_AUTO)
		add_text(item, "drop-cache", ENUM_WORD(tierd__v1__drop_cache, message->drop_cache));
	add_limits(item, message->limits);
	add_text(item, "owner", message->owner);
	return item;
}

json_t *manifest_assignment(const Tierd__V1__Assignment *message)
{
	const Tierd__V1__Selector *selector = message->requested_selector;
	enum selector_kind kind = (enum selector_kind)selector->kind_case;
	json_t *item = json_pack(
		"{so}", "selector",
		kind == SELECT_PID ? json_sprintf("pid=%u", selector->pid)
				   : json_sprintf("%s=%s", selector_key(kind), selector->comm));

	if (selector->user_case)
		json_object_set_new(item, "user", json_integer(selector->uid));
	else if (kind != SELECT_PID && strstr(selector->comm, " user="))
		json_object_set_new(item, "user", json_string(""));
	if (message->children)
		json_object_set_new(item, "children", json_true());
	add_text(item, "class", message->class_name);
	add_limits(item, message->limits);
	for (size_t i = 0; i < message->n_unset_limits; i++)
		add_text(item, message->unset_limits[i], "none");
	add_text(item, "owner", message->owner);
	return item;
}
