/*
 * estimate_pace.h - how much of the server's time a service's estimates and rankings may take.
 *
 * Their cost grows with the service's pages, so a service that has settled gets them less often.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct service;
struct space;

struct estimate_pace {
	double credit_s; /* of CPU time */
	double longest_unfitted_s, rested_s;
	bool rests; /* in this round */
};

void estimate_pace_init(struct estimate_pace *pace);
/* At the end of each round, for the next. */
void estimate_pace_renew(struct service *service, double seconds);
/* When credit is short, the spaces that have waited longest go first. */
bool estimate_pace_may_fit(const struct space *space);

/* Around work that is to be charged to a service. */
int64_t estimate_pace_start(void);
void estimate_pace_charge(struct service *service, int64_t start);
