/* report.h - turning a shim's report into messages. */
#pragma once

#include "client/channel.h"

/* Queues as many messages as it takes. False when out of memory. */
bool report_queue(struct channel *channel, const struct tier_range *ranges, size_t nr_ranges,
		  const struct tier_summary *summary);
