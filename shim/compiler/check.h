/* check.h - refusing the declarations and operations that no rewriting could make safe. */
#pragma once

#include "shim/compiler/tree.h"

/* Reports what libclang failed to parse, if guides or their objects may be involved. */
void check_parse(const struct unit *unit);
void check_unit(const struct unit *unit);
