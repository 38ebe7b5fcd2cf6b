/* event.h - a hardware event, by its name or its number. */
#pragma once

#include <stdbool.h>

#include "common/macros.h"

/* As in perf_event_attr. */
struct event {
	enum {
		EVENT_NONE,
		EVENT_FROM_TABLE,
		EVENT_FROM_LIBPFM,
		EVENT_FROM_CONFIGURATION,
	} origin;
	uint32_t type;
	uint64_t config, config1;
};

/* A name that libpfm4 knows on this machine. The event is written only on success. */
bool event_look_up(struct event *event, const char *name);
/* "0xCONFIG" or "0xCONFIG,0xCONFIG1". */
bool event_parse_raw(struct event *event, const char *text);
/* Either form. */
bool event_parse(struct event *event, const char *text);
