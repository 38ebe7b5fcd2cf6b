/* module.h - optional parts of the server, which the core calls without knowing them. */
#pragma once

#include "server/store/history.h"
#include "server/workload/process.h"

/* Every hook may be NULL, and runs on the loop's thread. */
struct module {
	/* Once everything else runs. Failure stops the server. */
	bool (*start)(struct daemon *daemon, struct error *error);
	void (*reload)(struct daemon *daemon);
	/* Also after a start that failed or never came. */
	void (*stop)(struct daemon *daemon);
	/* Rules have been matched against the host's processes. */
	void (*after_census)(struct daemon *daemon);
	/* Once a round for each process, before after_round(). */
	void (*after_plan)(struct process *process);
	/* Observation has advanced by this long, and the planner has had its turn. */
	void (*after_round)(struct daemon *daemon, double seconds);
	void (*on_samples)(struct process *process, const struct sample *samples, size_t count);
	void (*on_placed)(struct process *process, uint64_t page, uint64_t pages, enum place place);
	/* The process is about to be let go. */
	void (*on_release)(struct process *process);
	void (*on_history)(struct daemon *daemon, const struct history_entry *entry);
};

REGISTRY(tierd_modules, struct module);
#define REGISTER_MODULE(module) REGISTER(tierd_modules, module)

#define MODULES_CALL(hook, ...)                                \
	do {                                                   \
		registry_each(module_, tierd_modules)          \
			if ((*module_)->hook)                  \
				(*module_)->hook(__VA_ARGS__); \
	} while (0)
