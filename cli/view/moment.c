#include "cli/view/moment.h"

#include <stdio.h>
#include <string.h>

#include "common/clock.h"
#include "common/macros.h"

/* What follows the time in ISO 8601: perhaps a fraction of a second, and then the zone. */
static bool parse_zone(const char *text, struct tm *date)
{
	if (*text == '.')
		text += 1 + strspn(text + 1, "0123456789");

	const char *rest = strptime(text, "%z", date);

	return rest && !*rest;
}

static bool parse_date(const char *text, const char *format, time_t *seconds)
{
	time_t now = time(NULL);
	struct tm date;

	localtime_r(&now, &date);
	date = (struct tm){ .tm_year = date.tm_year,
			    .tm_mon = date.tm_mon,
			    .tm_mday = date.tm_mday,
			    .tm_isdst = -1 };

	const char *zone = strptime(text, format, &date);

	if (!zone || (*zone && !parse_zone(zone, &date)))
		return false;

	long offset = date.tm_gmtoff;
	int day = date.tm_mday;

	*seconds = *zone ? timegm(&date) - offset : mktime(&date);
	return date.tm_mday == day; /* 30 February has become a day in March */
}

bool parse_moment(const char *text, int64_t *unix_ms)
{
	static const char *const formats[] = { "%Y-%m-%dT%T", "%Y-%m-%dT%R", "%Y-%m-%d %T",
					       "%Y-%m-%d %R", "%Y-%m-%d",    "%T",
					       "%R" };
	time_t seconds;
	double ago;

	if (parse_duration(text, &ago)) {
		*unix_ms = MAX(unix_time_ms() - ago * 1000, 1);
		return true;
	}
	for (size_t i = 0; i < ARRAY_SIZE(formats); i++) {
		if (parse_date(text, formats[i], &seconds)) {
			*unix_ms = MAX(seconds * 1000, 1);
			return true;
		}
	}
	return false;
}

struct short_text format_local_time(int64_t unix_ms)
{
	struct short_text out = { "?" };
	struct tm date;

	if (localtime_r(&(time_t){ unix_ms / 1000 }, &date))
		strftime(out.text, sizeof(out.text), "%F %T", &date);
	return out;
}

struct short_text format_utc_time(int64_t unix_ms)
{
	struct short_text out = { "" };
	struct tm date;
	size_t length = gmtime_r(&(time_t){ unix_ms / 1000 }, &date)
				? strftime(out.text, sizeof(out.text), "%FT%T", &date)
				: 0;

	snprintf(out.text + length, sizeof(out.text) - length, ".%03dZ", (int)(unix_ms % 1000));
	return out;
}
