/* moment.h - points in time, as flags give them and as tables show them. */
#pragma once

#include "common/units.h"

enum {
	SECONDS_PER_DAY = 86400
};

/*
 * Takes how long ago ("2h"), a date, or a time of today. The result is never 0, which the API takes
 * for no limit.
 */
bool parse_moment(const char *text, int64_t *unix_ms);

/* "2025-03-01 14:05:09" in the local zone. */
struct short_text format_local_time(int64_t unix_ms);
/* "2025-03-01T13:05:09.250Z" */
struct short_text format_utc_time(int64_t unix_ms);
