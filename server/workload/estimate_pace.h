/*
 * estimate_pace.h - limiting the server's time for a service's refits and rankings.
 *
 * Their cost grows with the service's size. Each round gives the service a credit of CPU time,
 * which the work is charged against. While the credit is negative the service rests: samples are
 * still counted, but its estimates are not refitted. A service that has settled gets less credit.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct service;
struct space;

struct estimate_pace {
	double credit_s; /* of CPU time */
	double longest_unfitted_s, rested_s;
	bool rests; /* it has no credit in this round */
};

void estimate_pace_init(struct estimate_pace *pace);
/* At the end of each round, for the next. */
void estimate_pace_renew(struct service *service, double seconds);
/* When credit is short, the spaces that have waited longest go first. */
bool estimate_pace_may_fit(const struct space *space);

/* Call these before and after work that is to be charged to a service. */
int64_t estimate_pace_start(void);
void estimate_pace_charge(struct service *service, int64_t start);
