/* outcome.h - whether classes and assignments would still fit together after a change. */
#pragma once

#include "server/api/change.h"

/* Ends the call if not. What is wrong already, and is not touched, stands in nobody's way. */
bool require_sound_outcome(const struct change *change);
/* Whether the rule's limits contradict those of its class. */
bool rule_conflicts(const struct rule *rule, const struct classes *classes, struct error *error);
