/* apply.h - what Apply and Restore share. */
#pragma once

#include "server/api/change.h"

/* Ends the call with an ApplyResponse. */
void reply_with_difference(struct change *change, const char *owner);
/* Removes what the owner has and the state lacks; with an empty owner, whoever has it. */
void change_prune(struct change *change, const struct stored_state *state, const char *owner);
/* As change_prune() needs it. */
void stored_state_sort(struct stored_state *state);
