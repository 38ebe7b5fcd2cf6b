/* check.h - refusing what neither rewriting nor pinning could make right. */
#pragma once

#include "shim/compiler/tree.h"

/* Reports what libclang failed to parse, if guides or their objects may be involved. */
void check_parse(const struct unit *unit);

/* After the flow analysis: reports annotations and uses that cannot be rewritten. */
void check_unit(const struct unit *unit);
