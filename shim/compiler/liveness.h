/* liveness.h - where a function still needs an address that holds only inside its scope. */
#pragma once

#include "shim/compiler/tree.h"

/*
 * Sets each statement's live variables; the scope may close before one that has none. A variable
 * that would keep it open for long becomes is_long_lived. Returns whether any has, as the flow must
 * then be found again.
 */
bool find_liveness(struct unit *unit);
