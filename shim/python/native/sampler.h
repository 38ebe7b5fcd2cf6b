/*
 * sampler.h - finds the hot pages of this process and reports them to the server. Start reading
 * here.
 *
 * The sampler is a state machine that one thread steps (runner.h). It can be stopped between any
 * two steps, which is what makes fork() safe. A window is one pass through these phases:
 *
 *     wait -> mark, if due -> clear accessed bits -> sample writes -> read bits -> report
 *             marking.h       aging.h                watch.h          refine.h     uplink.h
 *
 * Only the accessed bits can show that a page is cold. Marking says which types lie on which pages,
 * and samples of writes rank the hot pages; the sampler works without either. It takes the GIL for
 * slices of marking, and while a mapping is split if the program has imported mmap.
 *
 * The cost is held to `overhead` by three budgets (budget.h): one for the program's first touches
 * of cleared pages and its waits for marking, one for its write faults, and one for our own
 * threads.
 */
#pragma once

#include "sampler_state.h"

/* A forked child passes its copy of the parent's sampler, to keep the inventory. */
struct sampler *sampler_new(const struct settings *settings, struct sampler *parent);

/* No thread may be stepping it. `forked` says that it is a child's copy of its parent's. */
void sampler_free(struct sampler *sampler, bool forked);

/* Record, for tierd.stats(), that its thread could not be started. */
void sampler_note_failure(struct sampler *sampler, int error);

/* Call without the GIL. Returns the time at which to step again. */
int64_t sampler_step(struct sampler *sampler);
