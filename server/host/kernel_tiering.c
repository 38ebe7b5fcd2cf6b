#include "server/host/kernel_tiering.h"

#include "common/units.h"
#include "server/base/files.h"

struct kernel_tiering kernel_tiering_read(struct roots roots)
{
	struct kernel_tiering tiering = { 0 };
	autofree char *demotion = read_text(roots.sys, "kernel/mm/numa/demotion_enabled");

	read_u64(&tiering.numa_balancing, roots.proc, "sys/kernel/numa_balancing");
	parse_bool(demotion ?: "", &tiering.demotion);
	return tiering;
}
