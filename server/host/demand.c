#include "server/host/demand.h"

#include <math.h>

/* Shorter notices an allocation sooner, and mistakes more jitter for one. */
#define RATE_HALF_LIFE_S 0.2
/* Our own demotions hide the rate, so its peak is remembered. Longer resumes promotions later. */
#define PEAK_HALF_LIFE_S 2.0
/*
 * The most of a node that is expected to be allocated in a second. More keeps ahead of a faster
 * allocation, and demotes more for a burst that then stops.
 */
#define MAX_EXPECTED_SHARE 0.25

void demand_update(struct demand *demand, struct topology *topology, const bool filled[PLACES],
		   int64_t now_ns)
{
	double seconds = (now_ns - demand->at_ns) / 1e9;

	for (int i = 0; i < topology->count && seconds > 0; i++) {
		struct node *node = &topology->nodes[i];
		struct node_demand *known = &demand->nodes[i];
		double taken = (double)known->free_bytes - (double)node->free_bytes;
		double rate = demand->at_ns && !filled[node->place] ? taken / seconds : 0;

		known->free_bytes = node->free_bytes;
		known->rate += (1 - exp2(-seconds / RATE_HALF_LIFE_S)) * (rate - known->rate);
		known->rate = fmax(known->rate, 0);
		known->peak_rate =
			fmax(known->rate, known->peak_rate * exp2(-seconds / PEAK_HALF_LIFE_S));
		node->expected_bytes =
			fmin(known->peak_rate, MAX_EXPECTED_SHARE * node->total_bytes);
	}
	demand->at_ns = now_ns;
}
