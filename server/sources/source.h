/*
 * source.h - the interface of a source of evidence about pages.
 *
 * A sampler says which pages are costly. A watcher reads accessed bits, so it can also say which
 * pages are idle. A process gets at most one of each: the one of highest preference that works.
 *
 * A source is one file that fills in a struct source and ends in REGISTER_SOURCE; see
 * docs/contributing.md. Every operation runs on the loop's thread, so after start() anything that a
 * managed process could delay must go into a job (base/pool.h).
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
	/*
	 * Its name, and its switch in the configuration: { "sources", NAME, is_switch, "on or off"
	 * }.
	 */
	struct module_setting enabled;
	enum source_role role;
	const char *knows; /* what it can tell, for `tierctl status` */
	int preference;	   /* the highest is tried first */
	/*
	 * Check that the source works here, if possible on memory that it has just touched. In
	 * either case `detail` gets a phrase for `tierctl status`: what it found, or why it cannot
	 * work.
	 */
	bool (*start)(const struct source_context *context, struct error *detail);
	void (*stop)(void); /* optional; after every process is detached */
	/* Optional; at exit. False if some job of its own does not return. */
	bool (*await_stop)(void);
	void (*end_round)(const struct source_context *context); /* optional */
	/*
	 * Returns the state that detach() and poll() get, or NULL with a reason if it cannot serve.
	 */
	void *(*attach)(struct process *process, struct error *reason);
	void (*detach)(void *state);
	/*
	 * Called once a round; false with a reason if it has stopped working. A sampler adds what
	 * it receives to process->sample_events, or it is taken for broken and replaced.
	 */
	bool (*poll)(void *state, struct error *reason);

	/* Optional: the same for those of a service's processes that are too brief to attach to. */
	void *(*attach_service)(struct service *service);
	void (*detach_service)(void *state);
	void (*poll_service)(void *state);
};

/* For start(): write what the source found into `detail`, and give true. */
#define source_ready(detail, ...) (!fail(detail, __VA_ARGS__))

REGISTRY(tierd_sources, struct source);
#define REGISTER_SOURCE(source)                                                       \
	static const struct module_setting *const source##_setting                    \
		__attribute__((section("tierd_settings"), used)) = &(source).enabled; \
	REGISTER(tierd_sources, source)
