#include "cli/report/axis.h"

#include <math.h>
#include <stdio.h>
#include <time.h>

enum {
	/* More steps make a value easier to read off, until the labels touch. */
	MAX_STEPS = 5,
	MINUTE = 60,
	HOUR = 60 * MINUTE,
	DAY = 24 * HOUR
};

/* The smallest of 1, 2 or 5 times a power of ten that covers the range in MAX_STEPS. */
static double round_step(double range)
{
	double power = pow(10, floor(log10(range / MAX_STEPS)));

	if (power * MAX_STEPS >= range)
		return power;
	if (2 * power * MAX_STEPS >= range)
		return 2 * power;
	if (5 * power * MAX_STEPS >= range)
		return 5 * power;
	return 10 * power;
}

static struct axis axis_in_unit(double max, double unit, const char *suffix)
{
	double step = round_step(max / unit);
	int steps = ceil(max / unit / step);
	struct axis axis = { .high = steps * step * unit };

	for (int i = 0; i <= steps; i++) {
		struct tick tick = { .value = i * step * unit, .label = { "0" } };

		if (i)
			snprintf(tick.label.text, sizeof(tick.label.text), "%g%s", i * step,
				 suffix);
		vec_push(&axis.ticks, tick);
	}
	return axis;
}

struct axis axis_of_bytes(double max_bytes)
{
	static const char *const suffixes[] = { " KiB", " MiB", " GiB", " TiB", " PiB", " EiB" };
	double unit = KIB;
	size_t suffix = 0;

	for (; max_bytes >= 1000 * unit && suffix + 1 < ARRAY_SIZE(suffixes); suffix++)
		unit *= 1024;
	return axis_in_unit(MAX(max_bytes, KIB), unit, suffixes[suffix]);
}

struct axis axis_of_percent(double max_fraction)
{
	return axis_in_unit(max_fraction, 0.01, "%");
}

static int64_t round_time_step(double seconds)
{
	static const int steps[] = { 1,		  2,	       5,	   10,	       15,
				     30,	  MINUTE,      2 * MINUTE, 5 * MINUTE, 10 * MINUTE,
				     15 * MINUTE, 30 * MINUTE, HOUR,	   2 * HOUR,   3 * HOUR,
				     6 * HOUR,	  12 * HOUR,   DAY };

	for (size_t i = 0; i < ARRAY_SIZE(steps); i++)
		if ((double)steps[i] * MAX_STEPS >= seconds)
			return steps[i];
	return (int64_t)round_step(seconds / DAY) * DAY;
}

static struct short_text label_time(time_t seconds, int64_t step)
{
	struct short_text label = { "?" };
	struct tm date;

	if (!localtime_r(&seconds, &date))
		return label;
	if (step < MINUTE)
		strftime(label.text, sizeof(label.text), "%T", &date);
	else if (step < DAY && (date.tm_hour || date.tm_min))
		strftime(label.text, sizeof(label.text), "%R", &date);
	else
		strftime(label.text, sizeof(label.text), "%d %b", &date);
	return label;
}

struct axis axis_of_time(int64_t first_ms, int64_t last_ms)
{
	/* At least a second, so that there is a tick. */
	struct axis axis = { .low = MIN(first_ms, last_ms - 1000), .high = last_ms };
	int64_t step = round_time_step((axis.high - axis.low) / 1000);
	struct tm date = { 0 };

	localtime_r(&(time_t){ last_ms / 1000 }, &date);

	time_t first =
		(time_t)ceil((axis.low / 1000 + date.tm_gmtoff) / step) * step - date.tm_gmtoff;

	for (time_t seconds = first; seconds * 1000 <= last_ms; seconds += step)
		vec_push(&axis.ticks, (struct tick){ seconds * 1e3, label_time(seconds, step) });
	return axis;
}

void axis_free(struct axis *axis)
{
	vec_free(&axis->ticks);
}
