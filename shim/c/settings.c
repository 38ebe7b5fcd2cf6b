#include "shim/c/settings.h"

#include <errno.h>
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "shim/c/log.h"

/* Higher saves more memory, and reads more from COLD. See `make bench ONLY=tierobj_threshold`. */
static const struct promotion_rates default_targets = { .of_cold = 0.01 };

static const char *variable(const char *name)
{
	const char *text = secure_getenv(name);

	return text && *text ? text : NULL;
}

static bool refuse(const char *name, const char *text, const char *wanted)
{
	log_message("%s is \"%.80s\", but must be %s", name, text, wanted);
	return false;
}

static bool read_window(uint32_t *window_ms)
{
	const char *name = "TIEROBJ_WINDOW_MS", *text = variable(name);
	char *end;

	if (*window_ms || !text)
		return true;

	long long value = strtoll(text, &end, 10);

	if (*end || value < 1 || value > UINT32_MAX)
		return refuse(name, text, "a whole number of milliseconds, from 1 to 4294967295");
	*window_ms = value;
	return true;
}

static bool read_target(const char *name, const char *field, double *target)
{
	const char *text = variable(name);
	char *end;

	if (*target > 0 || (*target == 0 && !text))
		return true;
	if (*target != 0)
		return refuse(field, "not positive", "above 0");

	/* The program's locale may have a decimal comma. */
	locale_t plain = newlocale(LC_ALL_MASK, "C", NULL);

	*target = plain ? strtod_l(text, &end, plain) : strtod(text, &end);
	if (plain)
		freelocale(plain);
	if (!*end && *target > 0)
		return true;
	return refuse(name, text, "a share above 0, such as 0.01");
}

static bool read_hint(enum tobj_hint *hint)
{
	static const char *const names[] = { "", "none", "cold", "pageout" };
	const char *name = "TIEROBJ_HINT", *text = variable(name);

	if ((size_t)*hint >= ARRAY_SIZE(names))
		return refuse("hint", "unknown", "one of enum tobj_hint");
	if (*hint || !text)
		return true;
	for (size_t i = 1; i < ARRAY_SIZE(names); i++)
		if (strcmp(text, names[i]) == 0)
			*hint = i;
	if (!*hint)
		return refuse(name, text, "none, cold or pageout");
	return true;
}

static bool read_text(const char *name, const char *given, char *value, size_t size)
{
	const char *text = given ? given : variable(name);

	if ((size_t)snprintf(value, size, "%s", text ? text : "") >= size)
		return refuse(name, text, "shorter");
	return true;
}

int settings_read(const struct tobj_options *given, struct settings *settings)
{
	struct tobj_options options = { 0 };

	if (given && given->size < sizeof(given->size)) {
		log_message("tobj_options.size must be set to the size of the struct");
		return -EINVAL;
	}
	if (given)
		memcpy(&options, given, MIN(given->size, sizeof(options)));
	log_set_handler(options.log);
	*settings = (struct settings){ .window_ms = options.window_ms,
				       .hint = options.hint,
				       .targets = { options.promotion_target,
						    options.working_set_target } };

	bool valid = read_window(&settings->window_ms) && read_hint(&settings->hint) &&
		     read_target("TIEROBJ_PROMOTION_TARGET", "promotion_target",
				 &settings->targets.of_cold) &&
		     read_target("TIEROBJ_WORKING_SET_TARGET", "working_set_target",
				 &settings->targets.of_working_set) &&
		     read_text("TIEROBJ_COLD_DIR", options.cold_dir, settings->cold_dir,
			       sizeof(settings->cold_dir)) &&
		     read_text("TIEROBJ_CLASS", options.class_name, settings->class_name,
			       sizeof(settings->class_name));

	return valid ? 0 : -EINVAL;
}

struct promotion_rates settings_choose_targets(const struct settings *settings, double class_target)
{
	if (settings->targets.of_cold > 0 || settings->targets.of_working_set > 0)
		return settings->targets;
	if (class_target > 0)
		return (struct promotion_rates){ .of_cold = class_target };
	return default_targets;
}
