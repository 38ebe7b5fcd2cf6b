/* latency.h - timing this machine's loads and its clock. */
#pragma once

#include <stddef.h>

/* Links the memory's cache lines into one cycle, in an order that defeats prefetching. */
void chase_prepare(void *memory, size_t size);
/* Follows that many links, and returns where it stopped. */
void *chase(void *from, size_t loads);
/* The time of one load in prepared memory: the best of several tries. */
double chase_latency_ns(void *memory);

/* Cycles a nanosecond, as this thread now runs. */
double measure_clock_ghz(void);
