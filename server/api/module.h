/*
 * module.h - optional parts of the server, which the top layer runs without knowing them. One that
 * follows processes, samples or history adds an observer when it starts.
 */
#pragma once

#include "server/api/api.h"

/* Every hook may be NULL, and runs on the loop's thread. */
struct module {
	/* Once everything else runs. Failure stops the server. */
	bool (*start)(struct api *api, struct error *error);
	void (*reload)(struct api *api);
	/* Also after a start that failed or never came. */
	void (*stop)(struct api *api);
	/* Once a round for each process, before after_round(). */
	void (*after_plan)(struct process *process);
	/* Observation has advanced by this long, and the planner has had its turn. */
	void (*after_round)(struct api *api, double seconds);
};

REGISTRY(tierd_modules, struct module);
#define REGISTER_MODULE(module) REGISTER(tierd_modules, module)

#define MODULES_CALL(hook, ...)                                \
	do {                                                   \
		registry_each(module_, tierd_modules)          \
			if ((*module_)->hook)                  \
				(*module_)->hook(__VA_ARGS__); \
	} while (0)
