#include "server/host/kernel_features.h"

#include "server/base/files.h"

const char *kernel_damon_holder(struct roots roots)
{
	static const char *const modules[] = { "damon_stat", "damon_reclaim", "damon_lru_sort" };

	for (size_t i = 0; i < ARRAY_SIZE(modules); i++) {
		autofree char *enabled =
			read_text(roots.sys, "module/%s/parameters/enabled", modules[i]);

		if (enabled && *enabled == 'Y')
			return modules[i];
	}
	return NULL;
}

/* With psi=0 some kernels keep the file, and refuse to read it. */
bool kernel_reports_pressure(struct roots roots)
{
	autofree char *pressure = read_text(roots.proc, "pressure/memory");

	return pressure != NULL;
}
