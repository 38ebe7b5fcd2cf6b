#include "cli/quantity.h"

#include "cli/view/moment.h"
#include "common/units.h"

/* No memory is this slow, so a larger value is a mistake in the unit. */
#define MAX_LATENCY_NS 1e6

double flag_seconds(const struct invocation *invocation, const char *name, double fallback_s,
		    double max_s)
{
	const char *text = flag_value(invocation, name);

	if (text && (!parse_duration(text, &fallback_s) || fallback_s <= 0 || fallback_s > max_s))
		die_of_usage("--%s must be " DURATION_HINT ", above 0 and up to %s, not '%s'", name,
			     format_duration(max_s).text, text);
	return fallback_s;
}

uint64_t flag_bytes(const struct invocation *invocation, const char *name, uint64_t fallback)
{
	const char *text = flag_value(invocation, name);

	if (text && (!parse_size(text, &fallback) || !fallback))
		die_of_usage("--%s must be " SIZE_HINT ", not '%s'", name, text);
	return fallback;
}

double flag_latency_ns(const struct invocation *invocation, const char *name, double fallback_ns)
{
	const char *text = flag_value(invocation, name);
	double seconds = 0, ns;

	if (!text)
		return fallback_ns;
	if (!parse_number(text, &ns))
		ns = parse_duration(text, &seconds) ? seconds * 1e9 : 0;
	if (ns < 1 || ns > MAX_LATENCY_NS)
		die_of_usage("--%s must be a latency such as 190ns, not '%s'", name, text);
	return ns;
}

int64_t flag_moment(const struct invocation *invocation, const char *name, int64_t fallback)
{
	const char *text = flag_value(invocation, name);

	if (text && !parse_moment(text, &fallback))
		die_of_usage("--%s must be a time ago such as 2h, or a date such as "
			     "'2025-03-01 14:05', not '%s'",
			     name, text);
	return fallback;
}
