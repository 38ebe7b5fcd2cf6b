/*
 * delays.h - the kernel's delay accounting: how long a process has waited for pages to come back.
 * It takes CAP_NET_ADMIN, and kernel.task_delayacct=1. No process can delay these calls.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* All zero is closed. */
struct delays {
	int socket;
	uint16_t family; /* of generic netlink; 0 while closed */
	bool refused;
};

/* Opens or closes, as the kernel's setting now says. */
void delays_follow(struct delays *delays, int proc);
void delays_close(struct delays *delays);
/* Of all its threads, for swap and for recently dropped cache. False if it cannot be told. */
bool delays_read(const struct delays *delays, pid_t pid, uint64_t *waited_ns);
