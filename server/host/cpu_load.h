/*
 * cpu_load.h - whether the server's own work takes CPU time from others. On a host with an idle CPU
 * it costs the services nothing, and on a saturated one it counts against their budgets.
 */
#pragma once

#include <stdint.h>

struct cpu_load {
	uint64_t idle_ticks, all_ticks;
	/* The share of their time that the host's tasks lose for each CPU that the server uses. */
	double displacement;
	double saturation; /* from 0 with CPU time to spare to 1 with none, over some rounds */
	int64_t own_ns, round_own_ns; /* the server's CPU time, in all and since the last update */
};

/* Takes in the text of /proc/stat, and the server's CPU time. */
void cpu_load_update(struct cpu_load *load, const char *stat, unsigned cpus, int64_t own_ns);
