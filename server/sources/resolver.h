/*
 * resolver.h - turning a process's interrupts into samples.
 *
 * That reads its memory, which it can delay at will, so it is done on a queue of its own. The
 * samples reach the process a moment later.
 */
#pragma once

#include "server/sources/operand.h"
#include "server/workload/process.h"

struct resolver;

struct resolver *resolver_open(struct process *process);
/* What is still on its way is dropped. It may be NULL. */
void resolver_close(struct resolver *resolver);

/* The interrupt stands for this much CPU time. It is dropped if too many are waiting. */
void resolver_add(struct resolver *resolver, const struct interrupt *interrupt, uint64_t period_ns,
		  bool in_burst);
/* Start on those that have been added. */
void resolver_flush(struct resolver *resolver);
