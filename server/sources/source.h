/*
 * source.h - where evidence about pages comes from.
 *
 * A process gets at most one sampler, which says what is in use, and one watcher, which can also
 * say what is not: of each the best that works. Each source is one file that ends in
 * REGISTER_SOURCE. Everything here runs on the loop's thread.
 */
#pragma once

#include "server/workload/workloads.h"

/* What a source may know of the server, apart from the processes that it serves. */
struct source_context {
	struct loop *loop;
	const struct host *host;
	const struct config *config;
	const char *state_dir;
};

enum source_role {
	SOURCE_SAMPLER,
	SOURCE_WATCHER,
	SOURCE_ROLES
};

struct source {
	struct module_setting enabled; /* { "sources", NAME, is_switch, "on or off" } */
	enum source_role role;
	const char *knows;
	int preference; /* the highest is tried first */
	/* Proves itself on a page that it has just touched. Says what it found, or why it cannot
	 * work. */
	bool (*start)(const struct source_context *context, struct error *detail);
	void (*stop)(void); /* optional; after every process is detached */
	/* Optional; at exit. False if some job of its own does not return. */
	bool (*await_stop)(void);
	void (*end_round)(const struct source_context *context); /* optional */
	/* NULL with a reason, if it cannot serve this process. */
	void *(*attach)(struct process *process, struct error *reason);
	void (*detach)(void *state);
	/* Once a round. False with a reason if it has stopped working. */
	bool (*poll)(void *state, struct error *reason);

	/* Optional: the same for those of a service's processes that are too brief to attach to. */
	void *(*attach_service)(struct service *service);
	void (*detach_service)(void *state);
	void (*poll_service)(void *state);
};

REGISTRY(tierd_sources, struct source);
#define REGISTER_SOURCE(source)                                                       \
	static const struct module_setting *const source##_setting                    \
		__attribute__((section("tierd_settings"), used)) = &(source).enabled; \
	REGISTER(tierd_sources, source)
