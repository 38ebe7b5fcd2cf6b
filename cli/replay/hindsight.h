/* hindsight.h - placements chosen once, knowing the future, and never paying for a move. */
#pragma once

#include "cli/replay/machine.h"

/*
 * The pages with the most stall time in the whole trace: as many as fit, or under a slowdown
 * budget as few as hold it. Where samples are thin it also fits their noise, as nothing real can.
 */
struct outcome best_static(const struct machine *machine, const struct trace *trace);

/*
 * Free of that advantage: chosen on a random half of the samples and scored on the other half,
 * both ways round, in pieces of whichever size does best.
 */
struct outcome profiled_static(const struct machine *machine, const struct trace *trace);
