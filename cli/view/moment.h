/* moment.h - points in time, as flags give them and as tables show them. */
#pragma once

#include "cli/command.h"
#include "common/units.h"

enum {
	SECONDS_PER_DAY = 86400
};

/* In Unix milliseconds. The flag says how long ago ("2h"), or gives a date or a time of today. */
int64_t flag_moment(const struct invocation *invocation, const char *name, int64_t fallback);

/* "2025-03-01 14:05:09" in the local zone. */
struct short_text format_local_time(int64_t unix_ms);
/* "2025-03-01T13:05:09.250Z" */
struct short_text format_utc_time(int64_t unix_ms);
