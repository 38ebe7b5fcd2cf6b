#include "policies/settings.h"

#include "common/names.h"
#include "common/units.h"
#include "common/vec.h"

static bool assign(const struct policy_setting *setting, const char *text, char *error, size_t size)
{
	uint64_t bytes = 0;
	double number = 0;

	if (text && (setting->is_size ? parse_size(text, &bytes) : parse_number(text, &number))) {
		if (setting->is_size)
			number = (double)bytes;
		if (number >= setting->min && number <= setting->max) {
			*setting->value = number;
			return true;
		}
	}
	snprintf(error, size, "%s must be %s, not '%s'", setting->key, setting->hint, text ?: "");
	return false;
}

bool policy_settings_parse(const char *text, const struct policy_setting *settings, size_t count,
			   char *error, size_t size)
{
	autofree char *copy = xstrdup(text);

	for (char *rest = *copy ? copy : NULL, *value; (value = strsep(&rest, ","));) {
		struct suggester suggester = { .given = strsep(&value, "=") };
		size_t i = 0;

		for (; i < count && !names_match(suggester.given, settings[i].key); i++)
			suggester_offer(&suggester, settings[i].key);
		if (i == count) {
			suggester_explain(&suggester, "policy setting", error, size);
			return false;
		}
		if (!assign(&settings[i], value, error, size))
			return false;
	}
	return true;
}
