/*
 * resolver.h - turning a process's timer interrupts into samples with data addresses.
 *
 * That reads the process's memory, which the process can delay without limit, so it is done by a
 * job on a queue of its own. The samples reach the heat map when the job returns to the loop.
 */
#pragma once

#include "server/sources/operand.h"
#include "server/workload/process.h"

struct resolver;

struct resolver *resolver_open(struct process *process);
/* Interrupts that are not yet resolved are dropped. `resolver` may be NULL. */
void resolver_close(struct resolver *resolver);

/* The interrupt stands for this much CPU time. It is dropped if too many are waiting. */
void resolver_add(struct resolver *resolver, const struct interrupt *interrupt, uint64_t period_ns,
		  bool in_burst);
/* Start on those that have been added. */
void resolver_flush(struct resolver *resolver);
