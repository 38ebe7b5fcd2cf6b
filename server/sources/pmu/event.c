#include "server/sources/pmu/event.h"

#include <ctype.h>
#include <errno.h>
#include <perfmon/pfmlib_perf_event.h>
#include <stdlib.h>
#include <strings.h>

bool event_look_up(struct event *event, const char *name)
{
	struct perf_event_attr attributes = { 0 };
	pfm_perf_encode_arg_t argument = { .attr = &attributes, .size = sizeof(argument) };

	if (pfm_initialize() != PFM_SUCCESS ||
	    pfm_get_os_event_encoding(name, PFM_PLM3, PFM_OS_PERF_EVENT_EXT, &argument) !=
		    PFM_SUCCESS)
		return false;
	*event = (struct event){ EVENT_FROM_LIBPFM, attributes.type, attributes.config,
				 attributes.config1 };
	return true;
}

/* Returns what follows the number, or NULL. */
static const char *parse_hexadecimal(const char *text, uint64_t *number)
{
	char *end;

	while (*text == ' ')
		text++;
	if (strncasecmp(text, "0x", 2) || !isxdigit((unsigned char)text[2]))
		return NULL;
	errno = 0;
	*number = strtoull(text, &end, 16);
	return errno ? NULL : end;
}

bool event_parse_raw(struct event *event, const char *text)
{
	struct event raw = { .origin = EVENT_FROM_CONFIGURATION, .type = PERF_TYPE_RAW };

	text = parse_hexadecimal(text, &raw.config);
	if (text && *text == ',')
		text = parse_hexadecimal(text + 1, &raw.config1);
	if (!text || *text)
		return false;
	*event = raw;
	return true;
}

bool event_parse(struct event *event, const char *text)
{
	if (!event_parse_raw(event, text) && !event_look_up(event, text))
		return false;
	event->origin = EVENT_FROM_CONFIGURATION;
	return true;
}
