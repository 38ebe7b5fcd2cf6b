/* page.h - what the report says, and the calls that it takes to find that out. */
#pragma once

#include "cli/command.h"

struct page_options {
	Tierd__V1__Selector *selector; /* NULL for every service */
	double seconds;		       /* for which the heat maps are recorded */
	int64_t since_ms;	       /* where the placement charts begin */
	bool with_processes;
};

void write_page(FILE *out, struct invocation *invocation, const struct page_options *options);
