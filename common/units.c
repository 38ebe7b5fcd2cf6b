#include "common/units.h"

#include <math.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "common/macros.h"

static bool is_digit(char c)
{
	return c >= '0' && c <= '9';
}

bool parse_u64(const char *text, uint64_t *value)
{
	uint64_t number = 0;

	do {
		if (!is_digit(*text) || __builtin_mul_overflow(number, 10, &number) ||
		    __builtin_add_overflow(number, *text - '0', &number))
			return false;
	} while (*++text);
	*value = number;
	return true;
}

/* Reads a decimal number and returns the unit after it, or NULL. */
static const char *split_number(const char *text, long double *number)
{
	long double divisor = 1;
	int digits = 0;

	*number = 0;
	for (; is_digit(*text); text++, digits++)
		*number = *number * 10 + (*text - '0');
	if (*text == '.') {
		for (text++; is_digit(*text); text++, digits++) {
			*number = *number * 10 + (*text - '0');
			divisor *= 10;
		}
	}
	*number /= divisor;
	return digits && digits < 40 ? text + strspn(text, " \t") : NULL;
}

bool parse_number(const char *text, double *value)
{
	long double number;
	const char *unit = split_number(text, &number);

	if (!unit || *unit)
		return false;
	*value = number;
	return true;
}

bool parse_size(const char *text, uint64_t *bytes)
{
	static const char prefixes[] = "kmgtp";
	long double number;
	const char *unit = split_number(text, &number);

	if (!unit)
		return false;

	const char *prefix = *unit ? strchr(prefixes, *unit | 0x20) : NULL;

	if (prefix) {
		number = ldexpl(number, 10 * (prefix - prefixes + 1));
		unit += (unit[1] | 0x20) == 'i' ? 2 : 1;
	}
	if ((*unit && strcasecmp(unit, "b")) || number >= 0x1p62L ||
	    (!prefix && number != floorl(number)))
		return false;
	*bytes = number;
	return true;
}

bool parse_duration(const char *text, double *seconds)
{
	static const struct {
		const char *name;
		double seconds;
	} units[] = { { "ns", 1e-9 }, { "us", 1e-6 }, { "ms", 1e-3 }, { "s", 1 },     { "sec", 1 },
		      { "m", 60 },    { "min", 60 },  { "h", 3600 },  { "d", 86400 }, { "", 0 } };
	long double number;
	const char *unit = split_number(text, &number);

	for (size_t i = 0; unit && i < ARRAY_SIZE(units); i++) {
		if (!strcasecmp(unit, units[i].name) && (*unit || number == 0)) {
			*seconds = number * units[i].seconds;
			return true;
		}
	}
	return false;
}

bool parse_percent(const char *text, double *fraction)
{
	long double number;
	const char *unit = split_number(text, &number);

	if (!unit || (*unit && strcmp(unit, "%")))
		return false;
	*fraction = number / 100;
	return true;
}

bool parse_bool(const char *text, bool *value)
{
	static const char *const words[] = { "no", "yes", "off", "on", "false", "true", "0", "1" };

	for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
		if (!strcasecmp(text, words[i])) {
			*value = i % 2;
			return true;
		}
	}
	return false;
}

struct short_text format_size(uint64_t bytes)
{
	static const char *const units[] = { "B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB" };
	struct short_text out;
	double number = bytes;
	int unit = 0;

	for (; number >= 1023.5; unit++)
		number /= 1024;
	snprintf(out.text, sizeof(out.text), "%.*f %s", unit && number < 99.95, number,
		 units[unit]);
	return out;
}

struct short_text format_duration(double seconds)
{
	struct short_text out;

	if (seconds > 0 && seconds < 1)
		snprintf(out.text, sizeof(out.text), "%.3gms", seconds * 1e3);
	else if (seconds < 120)
		snprintf(out.text, sizeof(out.text), "%.3gs", seconds);
	else if (seconds < 2 * 3600)
		snprintf(out.text, sizeof(out.text), "%.0fm", seconds / 60);
	else if (seconds < 2 * 86400)
		snprintf(out.text, sizeof(out.text), "%.0fh", seconds / 3600);
	else
		snprintf(out.text, sizeof(out.text), "%.0fd", seconds / 86400);
	return out;
}

struct short_text format_percent(double fraction)
{
	struct short_text out;

	snprintf(out.text, sizeof(out.text), "%.1f%%", fraction * 100);
	return out;
}
