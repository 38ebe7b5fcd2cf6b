#include "server/host/cpu_load.h"

#include <stdlib.h>

#include "server/base/files.h"

/* The columns of the "cpu" line. The guest times after these are already in the first two. */
enum {
	IDLE = 3,
	IO_WAIT = 4,
	COLUMNS = 8
};

/*
 * With this much of a CPU idle, the server is taken to displace nobody. Higher charges its work to
 * the services on a less busy host.
 */
#define AMPLE_CPUS 0.25
#define FRESH_WEIGHT 0.1 /* of one round in the saturation */

void cpu_load_update(struct cpu_load *load, const char *stat, unsigned cpus, int64_t own_ns)
{
	char *at = (char *)field_text(stat, "cpu ");
	uint64_t idle = 0, all = 0;

	load->round_own_ns = load->own_ns ? own_ns - load->own_ns : 0;
	load->own_ns = own_ns;
	for (int column = 0; at && column < COLUMNS; column++) {
		uint64_t ticks = strtoull(at, &at, 10);

		all += ticks;
		idle += column == IDLE || column == IO_WAIT ? ticks : 0;
	}
	if (all <= load->all_ticks)
		return;

	double idle_cpus =
		(double)cpus * subtract_or_zero(idle, load->idle_ticks) / (all - load->all_ticks);
	double saturation = MAX(1 - idle_cpus / AMPLE_CPUS, 0);

	load->displacement = saturation / cpus;
	load->saturation += FRESH_WEIGHT * (saturation - load->saturation);
	load->idle_ticks = idle;
	load->all_ticks = all;
}
