/* marking_phase.h - decides when the objects are counted, and runs the slices that count them. */
#pragma once

#include "sampler_state.h"

/* Enter PHASE_MARK if a marking is due and nothing prevents it. Returns true if it did. */
bool sampler_begin_marking(struct sampler *sampler, int64_t now_ns);

/* Run one slice. Returns the time at which the next step is due. */
int64_t sampler_mark(struct sampler *sampler, int64_t now_ns);
