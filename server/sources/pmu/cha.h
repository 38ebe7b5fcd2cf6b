/*
 * cha.h - the slow tier's MLP, from the queues (TORs) of Intel's caching and home agents.
 *
 * Addresses are hashed over a socket's CHAs, so a few stand for all. Each can watch only one kind
 * of memory, so they take the kinds in turn. The counts are of the whole machine.
 */
#pragma once

#include "server/sources/pmu/counters.h"
#include "server/sources/pmu/setup.h"

struct cha_unit {
	int cpu; /* any one of its socket */
	struct event events[QUEUE_EVENTS];
	struct counters counters;
};

typedef VEC(struct cha_unit) cha_list;

/* All zero is closed. */
struct cha {
	cha_list units; /* those that opened */
	int refusal;	/* of the last that did not */
	char *cpus;	/* those online when they were opened */
	int64_t read_ms;
	double mlp;
};

/* The units to open. */
cha_list cha_discover(int sys, const struct cha_target targets[CHA_TARGETS]);

/* Opens the counters, and does so afresh if CPUs have come or gone. */
void cha_refresh(struct cha *cha, int sys, const struct cha_target targets[CHA_TARGETS]);
void cha_close(struct cha *cha);

/* Summed over the units, since the last reading. */
void cha_read(struct cha *cha, double increments[QUEUE_EVENTS]);
/* Of the latest window; 0 if the slow tier saw too little traffic to tell. */
double cha_mlp(struct cha *cha);
