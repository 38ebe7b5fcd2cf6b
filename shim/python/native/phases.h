/* phases.h - the state machine that takes the sampler through one window after another. */
#pragma once

#include "sampler_state.h"

/* Do one short step of the current phase. Returns the time at which the next step is due. */
int64_t sampler_run_phase(struct sampler *sampler, int64_t now_ns);
