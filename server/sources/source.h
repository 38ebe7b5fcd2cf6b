/*
 * source.h - where evidence about pages comes from.
 *
 * A process gets at most one sampler, which says what is in use, and one watcher, which can also
 * say what is not: of each the best that works. Each source is one file that ends in
 * REGISTER_SOURCE. Everything here runs on the loop's thread.
 */
#pragma once

#include "server/config/config.h"

struct daemon;
struct process;

enum source_role {
	SOURCE_SAMPLER,
	SOURCE_WATCHER
};

struct source {
	struct module_setting enabled; /* { "sources", NAME, is_switch, "on or off" } */
	enum source_role role;
	const char *knows;
	int preference; /* the highest is tried first */
	/* Proves itself on a page that it has just touched. Says what it found, or why it cannot
	 * work. */
	bool (*start)(struct daemon *daemon, struct error *detail);
	void (*stop)(struct daemon *daemon); /* optional; after every process is detached */
	/* NULL with a reason, if it cannot serve this process. */
	void *(*attach)(struct process *process, struct error *reason);
	void (*detach)(void *state);
	/* Once a round. False with a reason if it has stopped working. */
	bool (*poll)(void *state, struct error *reason);
};

REGISTRY(tierd_sources, struct source);
#define REGISTER_SOURCE(source)                                                       \
	static const struct module_setting *const source##_setting                    \
		__attribute__((section("tierd_settings"), used)) = &(source).enabled; \
	REGISTER(tierd_sources, source)

struct source_status {
	const struct source *source;
	enum {
		SOURCE_OFF,
		SOURCE_NOT_NEEDED,
		SOURCE_UNAVAILABLE,
		SOURCE_STARTED
	} state;
	struct error detail;
	unsigned processes;
};

typedef VEC(struct source_status) source_list; /* by falling preference */

struct attachment {
	struct source_status *status; /* NULL if no source serves the process */
	void *state;
	uint32_t refused;    /* a bit for each source in the list that has failed this process */
	struct error reason; /* why the last one did */
	/* A sampler counts everything that it receives, with an address or not. */
	uint64_t events;
	uint64_t events_seen, quiet_since_ticks;
	int64_t quiet_ns;
};

/* Start or stop sources to suit the configuration and the tiers. */
void sources_restart(struct daemon *daemon);
void sources_stop(struct daemon *daemon);

void sources_attach(struct process *process);
void sources_detach(struct process *process);
void sources_poll(struct process *process);

static inline const char *source_name(const struct source_status *status)
{
	return status->source->enabled.key;
}
