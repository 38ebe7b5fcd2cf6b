/* census.h - finding the processes that rules select, as they come, exec and change cgroup. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct daemon;

struct census {
	bool running, again;
	int64_t rest_until_ns;
};

void census_if_due(struct daemon *daemon);
/* The rules have changed. */
void census_now(struct daemon *daemon);
