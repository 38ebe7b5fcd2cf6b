#include "server/config/settings.h"

#include "common/names.h"
#include "common/text.h"
#include "common/units.h"

const char *const pod_class_names[POD_CLASSES] = { "guaranteed", "burstable", "besteffort" };

struct value_type {
	bool (*parse)(const char *text, void *field);
	const char *hint;
};

static bool as_switch(const char *text, void *field)
{
	return parse_bool(text, field);
}

static bool as_time(const char *text, void *field)
{
	return parse_duration(text, field) && *(double *)field > 0 && *(double *)field < 1e9;
}

static bool as_interval(const char *text, void *field)
{
	return parse_duration(text, field) && *(double *)field >= 0.05 && *(double *)field <= 60;
}

static bool as_size(const char *text, void *field)
{
	return parse_size(text, field);
}

static bool as_rate(const char *text, void *field)
{
	char size[32];
	char *per = text_copy(size, text) ? strchrnul(size, '/') : NULL;

	if (!per || (*per && !names_match(per, "/s")))
		return false;
	*per = '\0';
	return parse_size(size, field) && *(uint64_t *)field >= 64 * KIB;
}

static bool as_count(const char *text, void *field)
{
	return parse_u64(text, field) && *(uint64_t *)field <= INT32_MAX;
}

static bool as_share(const char *text, void *field)
{
	return parse_percent(text, field) && *(double *)field > 0 && *(double *)field <= 0.5;
}

static bool as_size_or_share(const char *text, void *field)
{
	struct size_or_share *amount = memset(field, 0, sizeof(*amount));

	if (strchr(text, '%'))
		return parse_percent(text, &amount->share) && amount->share < 1;
	return parse_size(text, &amount->bytes);
}

static bool as_nodes(const char *text, void *field)
{
	struct node_choice *choice = memset(field, 0, sizeof(*choice));

	choice->given = !names_match(text, "auto");
	if (!choice->given || names_match(text, "none"))
		return true;

	const char *rest = node_set_parse(&choice->nodes, text);

	return *text && rest && !*rest;
}

static bool as_sharing(const char *text, void *field)
{
	static const char *const names[] = {
		[SHARED_AUTO] = "auto",
		[SHARED_PROMOTE] = "promote",
		[SHARED_MOVE] = "move",
		[SHARED_SKIP] = "skip",
	};

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		if (names_match(text, names[i])) {
			*(enum shared_pages *)field = i;
			return true;
		}
	}
	return false;
}

static bool as_name(const char *text, void *field)
{
	return *text && text_copy_sized(field, NAME_SIZE, text);
}

static const struct value_type switch_type = { as_switch, "on or off" },
			       time_type = { as_time, DURATION_HINT },
			       interval_type = { as_interval, "a time from 50ms to 60s" },
			       size_type = { as_size, SIZE_HINT },
			       rate_type = { as_rate, "a rate such as 256M/s, and at least 64K/s" },
			       count_type = { as_count, "a whole number" },
			       share_type = { as_share, "a percentage above 0 and up to 50%" },
			       amount_type = { as_size_or_share, "a size or a percentage" },
			       nodes_type = { as_nodes,
					      "auto, none or a list of nodes such as 0,2-3" },
			       sharing_type = { as_sharing, "auto, promote, move or skip" },
			       name_type = { as_name, "a name" },
			       class_type = { as_name, "a class's name" };

#define AT(field) offsetof(struct config, field)

/* To add a key, add a row here and a field to struct config. A default is parsed like any value. */
static const struct setting {
	const char *section, *key, *fallback;
	const struct value_type *type;
	size_t offset;
} settings[] = {
	{ "planner", "interval", "1s", &interval_type, AT(interval_s) },
	{ "planner", "dry-run", "off", &switch_type, AT(dry_run) },
	{ "planner", "migration-rate", "256M/s", &rate_type, AT(migration_rate) },
	{ "planner", "free-floor", "2%", &amount_type, AT(tiers.free_floor) },
	{ "planner", "reclaim-when-short", "on", &switch_type, AT(reclaims_when_short) },
	{ "planner", "shared-pages", "auto", &sharing_type, AT(shared_pages) },
	{ "planner", "move-cost", "4us", &time_type, AT(tiers.move_cost_s) },
	{ "planner", "horizon", "30s", &time_type, AT(tiers.horizon_s) },
	{ "history", "retention", "7d", &time_type, AT(history_retention_s) },
	{ "history", "max-rows", "200000", &count_type, AT(history_rows) },
	{ "tiers", "fast", "auto", &nodes_type, AT(tiers.fast_nodes) },
	{ "tiers", "slow", "auto", &nodes_type, AT(tiers.slow_nodes) },
	{ "tiers", "swap", "on", &switch_type, AT(tiers.swap) },
	{ "tiers", "fast-latency", NULL, &time_type, AT(tiers.fast_latency_s) },
	{ "tiers", "slow-latency", NULL, &time_type, AT(tiers.slow_latency_s) },
	{ "zram", "writeback", "off", &switch_type, AT(zram.writeback) },
	{ "zram", "recompress", "off", &switch_type, AT(zram.recompress) },
	{ "zram", "cold-after", "1h", &time_type, AT(zram.cold_after_s) },
	{ "zram", "max-daily-writes", "16G", &size_type, AT(zram.daily_write_bytes) },
	{ "sources", "overhead", "2%", &share_type, AT(overhead) },
	{ "users", "admin-group", "tierd", &name_type, AT(admin_group) },
	{ "users", "max-class", "standard", &class_type, AT(user_max_class) },
	{ "users", "max-fast-min", "0", &size_type, AT(user_max_fast_min) },
	{ "kubernetes", "enabled", "off", &switch_type, AT(kubernetes) },
	{ "kubernetes", "guaranteed", "latency-sensitive", &class_type,
	  AT(pod_classes[POD_GUARANTEED]) },
	{ "kubernetes", "burstable", "standard", &class_type, AT(pod_classes[POD_BURSTABLE]) },
	{ "kubernetes", "besteffort", "background", &class_type, AT(pod_classes[POD_BESTEFFORT]) },
};

#define SETTINGS_END (settings + ARRAY_SIZE(settings))

void settings_default(struct config *config)
{
	*config = (struct config){ 0 };
	for (const struct setting *setting = settings; setting < SETTINGS_END; setting++)
		if (setting->fallback)
			setting->type->parse(setting->fallback, (char *)config + setting->offset);
}

static bool offer_section(struct suggester *suggester, const char *section)
{
	if (!strstr(suggester->choices, section))
		suggester_offer(suggester, section);
	return names_match(suggester->given, section);
}

bool settings_check_section(const char *section, struct error *error)
{
	struct suggester suggester = { .given = section };

	for (const struct setting *setting = settings; setting < SETTINGS_END; setting++)
		if (offer_section(&suggester, setting->section))
			return true;
	registry_each(setting, tierd_settings)
		if (offer_section(&suggester, (*setting)->section))
			return true;
	suggester_offer(&suggester, "class NAME");
	suggester_offer(&suggester, "rule NAME");
	suggester_explain(&suggester, "section", error->text, sizeof(error->text));
	return false;
}

static const struct setting *find_setting(const char *section, const char *key)
{
	for (const struct setting *setting = settings; setting < SETTINGS_END; setting++)
		if (names_match(section, setting->section) && names_match(key, setting->key))
			return setting;
	return NULL;
}

bool settings_names_class(const char *section, const char *key)
{
	const struct setting *setting = find_setting(section, key);

	return setting && setting->type == &class_type;
}

static bool unknown_key(const char *section, const char *key, struct error *error)
{
	struct suggester suggester = { .given = key };

	for (const struct setting *setting = settings; setting < SETTINGS_END; setting++) {
		if (names_match(section, setting->section))
			suggester_offer(&suggester, setting->key);
		else if (names_match(key, setting->key))
			return fail(error, "'%s' belongs under [%s]", key, setting->section);
	}
	registry_each(setting, tierd_settings)
		if (names_match(section, (*setting)->section))
			suggester_offer(&suggester, (*setting)->key);
	if (!*section)
		return fail(error, "'%s' needs a [section] above it", key);
	suggester_explain(&suggester, "setting", error->text, sizeof(error->text));
	return false;
}

bool settings_set(struct config *config, const char *section, const char *key, const char *value,
		  struct error *error)
{
	const struct setting *setting = find_setting(section, key);

	if (setting) {
		if (!setting->type->parse(value, (char *)config + setting->offset))
			return fail(error, "%s must be %s, not '%s'", key, setting->type->hint,
				    value);
		return true;
	}
	registry_each(declared, tierd_settings) {
		if (!names_match(section, (*declared)->section) ||
		    !names_match(key, (*declared)->key))
			continue;
		if ((*declared)->check && !(*declared)->check(value))
			return fail(error, "%s must be %s, not '%s'", key, (*declared)->hint,
				    value);
		vec_push(&config->module_values,
			 (struct module_value){ *declared, xstrdup(value) });
		return true;
	}
	return unknown_key(section, key, error);
}

/* If a key is given twice, the last value counts. */
const char *config_value(const struct config *config, const struct module_setting *setting)
{
	const char *text = NULL;

	vec_each(value, &config->module_values)
		if (value->setting == setting)
			text = value->text;
	return text;
}

bool config_switch(const struct config *config, const struct module_setting *setting, bool fallback)
{
	const char *text = config_value(config, setting);

	if (text)
		parse_bool(text, &fallback);
	return fallback;
}

bool is_switch(const char *value)
{
	bool on;

	return parse_bool(value, &on);
}
