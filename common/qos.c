#include "common/qos.h"

#include <math.h>
#include <string.h>

#include "common/names.h"
#include "common/text.h"
#include "common/units.h"

enum {
	HIGHEST_PRIORITY = 1000
};

/* The limits' keys come first. */
static const char *const keys[] = {
	"fast-min",	"fast-max",   "max-slowdown", "policy",
	"priority",	"weight",     "tiers",	      "sample-interval",
	"demote-after", "swap-after", "window",	      "promotion-target",
	"drop-cache",
};

static bool unknown_key(const char *key, size_t known, struct error *error)
{
	struct suggester suggester = { .given = key };

	for (size_t i = 0; i < known; i++)
		suggester_offer(&suggester, keys[i]);
	suggester_explain(&suggester, "setting", error->text, sizeof(error->text));
	return false;
}

static bool expect(bool parsed, const char *key, const char *value, const char *hint,
		   struct error *error)
{
	if (!parsed)
		return fail(error, "%s must be %s, not '%s'", key, hint, value);
	return true;
}

static void clear_unset(struct limits *limits)
{
	limits->has_fast_min &= !(limits->unset & 1 << LIMIT_FAST_MIN);
	limits->has_fast_max &= !(limits->unset & 1 << LIMIT_FAST_MAX);
	limits->has_max_slowdown &= !(limits->unset & 1 << LIMIT_MAX_SLOWDOWN);
	if (limits->unset & 1 << LIMIT_POLICY)
		*limits->policy = '\0';
}

const char *limit_key(enum limit limit)
{
	return keys[limit];
}

bool limits_set(struct limits *limits, const char *key, const char *value, struct error *error)
{
	for (enum limit limit = 0; limit < LIMIT_KEYS; limit++) {
		if (!names_match(key, keys[limit]))
			continue;
		limits->unset &= ~(1 << limit);
		if (names_match(value, "none")) {
			limits->unset |= 1 << limit;
			clear_unset(limits);
			return true;
		}
	}
	if (names_match(key, "fast-min"))
		return expect(limits->has_fast_min = parse_size(value, &limits->fast_min), key,
			      value, SIZE_HINT, error);
	if (names_match(key, "fast-max"))
		return expect(limits->has_fast_max = parse_size(value, &limits->fast_max), key,
			      value, SIZE_HINT, error);
	if (names_match(key, "max-slowdown"))
		return expect(limits->has_max_slowdown =
				      parse_percent(value, &limits->max_slowdown),
			      key, value, PERCENT_HINT, error);
	if (names_match(key, "policy"))
		return expect(*value && text_is_valid(value, strlen(value)) &&
				      text_copy(limits->policy, value),
			      key, value, "a policy's name", error);
	return unknown_key(key, LIMIT_KEYS, error);
}

bool limits_check(const struct limits *limits, struct error *error)
{
	if (limits->has_fast_min && limits->has_fast_max && limits->fast_min > limits->fast_max)
		return fail(error, "fast-min (%s) is above fast-max (%s)",
			    format_size(limits->fast_min).text, format_size(limits->fast_max).text);
	if (limits->has_max_slowdown && !(limits->max_slowdown > 0 && limits->max_slowdown <= 1))
		return fail(error, "max-slowdown must be above 0%% and at most 100%%");
	return true;
}

struct limits limits_over(const struct limits *own, const struct limits *inherited)
{
	const struct limits *min = own->has_fast_min ? own : inherited;
	const struct limits *max = own->has_fast_max ? own : inherited;
	const struct limits *slowdown = own->has_max_slowdown ? own : inherited;
	struct limits limits = *(*own->policy ? own : inherited);

	limits.has_fast_min = min->has_fast_min;
	limits.fast_min = min->fast_min;
	limits.has_fast_max = max->has_fast_max;
	limits.fast_max = max->fast_max;
	limits.has_max_slowdown = slowdown->has_max_slowdown;
	limits.max_slowdown = slowdown->max_slowdown;
	limits.unset = own->unset;
	clear_unset(&limits);
	return limits;
}

bool class_set_name(struct qos_class *class, const char *name, struct error *error)
{
	bool fits = text_copy(class->name, name);

	name_normalise(class->name);
	if (!fits || !*name || *class->name == '-' ||
	    class->name[strspn(class->name, "abcdefghijklmnopqrstuvwxyz0123456789-.")])
		return fail(error,
			    "'%s' cannot name a class: use up to %d letters, digits, '-' and '.'",
			    name, NAME_SIZE - 1);
	return true;
}

static bool parse_tiers(const char *text, unsigned *tiers)
{
	static const char *const names[] = { "fast", "slow", "swap" };
	char list[64], *rest = list;

	*tiers = ALLOW_FAST;
	if (!*text || !text_copy(list, text))
		return false;
	for (const char *name; (name = strsep(&rest, ", \t"));) {
		size_t i = 0;

		while (i < ARRAY_SIZE(names) && !names_match(name, names[i]))
			i++;
		if (*name && i == ARRAY_SIZE(names))
			return false;
		*tiers |= *name ? 1 << i : 0;
	}
	return true;
}

/* A time, counted in whole units of which a second has `per_second`; rounded up. */
static bool parse_ticks(const char *text, double per_second, unsigned *ticks)
{
	double seconds;

	if (!parse_duration(text, &seconds) || seconds <= 0 || seconds * per_second > INT32_MAX)
		return false;
	*ticks = MAX(ceil(seconds * per_second - 1e-6), 1);
	return true;
}

static bool parse_priority(const char *text, unsigned *priority)
{
	uint64_t number;

	if (!parse_u64(text, &number) || !number || number > HIGHEST_PRIORITY)
		return false;
	*priority = number;
	return true;
}

static bool parse_drop_cache(const char *text, enum drop_cache *drop_cache)
{
	bool on;

	if (names_match(text, "auto"))
		*drop_cache = DROP_CACHE_AUTO;
	else if (parse_bool(text, &on))
		*drop_cache = on ? DROP_CACHE_ON : DROP_CACHE_OFF;
	else
		return false;
	return true;
}

bool class_set(struct qos_class *class, const char *key, const char *value, struct error *error)
{
	const struct {
		const char *key;
		double per_second;
		unsigned *ticks;
	} times[] = {
		{ "sample-interval", 1e6, &class->sample_interval_us },
		{ "demote-after", 1, &class->demote_after_s },
		{ "swap-after", 1, &class->swap_after_s },
		{ "window", 1e3, &class->window_ms },
	};

	for (size_t i = 0; i < LIMIT_KEYS; i++)
		if (names_match(key, keys[i]))
			return limits_set(&class->limits, key, value, error);
	for (size_t i = 0; i < ARRAY_SIZE(times); i++)
		if (names_match(key, times[i].key))
			return expect(parse_ticks(value, times[i].per_second, times[i].ticks), key,
				      value, DURATION_HINT, error);
	if (names_match(key, "priority"))
		return expect(parse_priority(value, &class->priority), key, value,
			      "a number from 1 to 1000", error);
	if (names_match(key, "weight"))
		return expect(parse_number(value, &class->weight) && class->weight > 0, key, value,
			      "a number above 0", error);
	if (names_match(key, "tiers"))
		return expect(parse_tiers(value, &class->tiers), key, value,
			      "a list out of fast, slow and swap", error);
	if (names_match(key, "promotion-target"))
		return expect(parse_percent(value, &class->promotion_target) &&
				      class->promotion_target > 0,
			      key, value, PERCENT_HINT, error);
	if (names_match(key, "drop-cache"))
		return expect(parse_drop_cache(value, &class->drop_cache), key, value,
			      "on, off or auto", error);
	return unknown_key(key, ARRAY_SIZE(keys), error);
}

bool class_check(const struct qos_class *class, struct error *error)
{
	if (class->priority > HIGHEST_PRIORITY)
		return fail(error, "priority must be at most %d", HIGHEST_PRIORITY);
	if (!(class->weight >= 0 && class->weight <= 1e6))
		return fail(error, "weight must be above 0 and at most 1000000");
	if (!(class->promotion_target >= 0 && class->promotion_target <= 1))
		return fail(error, "promotion-target must be above 0%% and at most 100%%");
	if (class->tiers & ALLOW_SWAP && !strcmp(class->name, "latency-sensitive"))
		return fail(error, "latency-sensitive never swaps; define another class for that");
	return limits_check(&class->limits, error);
}

const struct qos_class built_in_classes[] = {
	{ "latency-sensitive", .priority = 300, .weight = 16, .tiers = ALLOW_FAST | ALLOW_SLOW,
	  .demote_after_s = 300, .swap_after_s = 3600, .window_ms = 120000,
	  .promotion_target = 0.002 },
	{ "standard", .priority = 200, .weight = 4, .tiers = ALLOW_FAST | ALLOW_SLOW | ALLOW_SWAP,
	  .demote_after_s = 120, .swap_after_s = 600, .window_ms = 60000,
	  .promotion_target = 0.01 },
	{ "background", .priority = 100, .weight = 1, .tiers = ALLOW_FAST | ALLOW_SLOW | ALLOW_SWAP,
	  .demote_after_s = 10, .swap_after_s = 16, .window_ms = 10000, .promotion_target = 0.05 },
	{ .name = "" },
};

struct qos_class class_completed(const struct qos_class *class)
{
	const struct qos_class *base = &built_in_classes[1];
	struct qos_class whole = *class;

	for (const struct qos_class *built_in = built_in_classes; *built_in->name; built_in++)
		if (!strcmp(built_in->name, class->name))
			base = built_in;
	whole.priority = class->priority ?: base->priority;
	whole.weight = class->weight > 0 ? class->weight : base->weight;
	whole.tiers = class->tiers ?: base->tiers;
	whole.demote_after_s = class->demote_after_s ?: base->demote_after_s;
	whole.swap_after_s = class->swap_after_s ?: base->swap_after_s;
	whole.window_ms = class->window_ms ?: base->window_ms;
	whole.promotion_target =
		class->promotion_target > 0 ? class->promotion_target : base->promotion_target;
	return whole;
}
