/* status.h - the parts of `tierctl status` that `tierctl explain` shows too. */
#pragma once

#include "cli/view/summary.h"

/* Each prints nothing if its list is empty, and otherwise starts with an empty line. */
void print_warnings(const sentence_list *warnings);
void print_processes(const service_views *services);

#define PROCESSES_FLAG                                                  \
	{                                                               \
		"processes", NULL, "also list each service's processes" \
	}
