#include "cli/view/moment.h"

#include <string.h>

#include "common/clock.h"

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
	bool zoned = zone && *zone;

	if (!zone ||
	    (zoned &&
	     (!(zone = strptime(zone + (*zone == '.' ? 1 + strspn(zone + 1, "0123456789") : 0),
				"%z", &date)) ||
	      *zone)))
		return false;

	long offset = date.tm_gmtoff;
	int day = date.tm_mday;

	*seconds = zoned ? timegm(&date) - offset : mktime(&date);
	return date.tm_mday == day; /* 30 February has become a day in March */
}

int64_t flag_moment(const struct invocation *invocation, const char *name, int64_t fallback)
{
	static const char *const formats[] = { "%Y-%m-%dT%T", "%Y-%m-%dT%R", "%Y-%m-%d %T",
					       "%Y-%m-%d %R", "%Y-%m-%d",    "%T",
					       "%R" };
	const char *text = flag_value(invocation, name);
	time_t seconds;
	double ago;

	if (!text)
		return fallback;
	/* Never 0, which the API takes for no limit. */
	if (parse_duration(text, &ago))
		return MAX(unix_time_ms() - ago * 1000, 1);
	for (size_t i = 0; i < ARRAY_SIZE(formats); i++)
		if (parse_date(text, formats[i], &seconds))
			return MAX(seconds * 1000, 1);
	die_of_usage("--%s must be a time ago such as 2h, or a date such as '2025-03-01 14:05', "
		     "not '%s'",
		     name, text);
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
