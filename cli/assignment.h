/* assignment.h - reading and printing assignments, for the commands that deal in them. */
#pragma once

#include "cli/command.h"

#define LIMITS_HELP                                                                        \
	"  fast-min=SIZE          keep at least this much in DRAM\n"                       \
	"  fast-max=SIZE          keep at most this much in DRAM\n"                        \
	"  max-slowdown=PERCENT   use the least DRAM that keeps the slowdown under this\n" \
	"  policy=NAME            how to choose the pages that stay; default: payoff\n"    \
	"Any of these four may be `none`, which also lifts a limit of the class.\n"

#define ETAG_FLAG                                                                               \
	{                                                                                       \
		"etag", "ETAG", "only if it still has this etag; `absent` if it must not exist" \
	}
#define OVERCOMMIT_FLAG                                                                  \
	{                                                                                \
		"no-overcommit", NULL, "fail if all fast-min together would exceed DRAM" \
	}

/* `words` are a class and then limits. */
Tierd__V1__Assignment *assign(struct invocation *invocation, Tierd__V1__Selector *selector,
			      char **words, int count, bool children);

struct limits_text {
	char text[256];
};

/* As they would be typed; empty if there are none. */
struct limits_text format_limits(const Tierd__V1__Limits *limits);
/* With those that it has unset. */
struct limits_text format_own_limits(const Tierd__V1__Assignment *assignment);
void print_assignments(Tierd__V1__Assignment *const *assignments, size_t count);
