/* findings.h - sums up what the sampler has found, as totals and as warnings for the user. */
#pragma once

#include "sampler_state.h"

/* Recompute the totals and the warnings, and have them sent to the server at the next step. */
void findings_publish(struct sampler *sampler);

/* Is so much of the heap hot that tiering has little to move? */
bool findings_show_mostly_hot(const struct sampler *sampler);
