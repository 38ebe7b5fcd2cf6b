/* sources.h - choosing sources for each process, and falling back when one fails. */
#pragma once

#include "server/sources/source.h"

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

struct sources {
	struct observer observer;
	struct workloads *workloads;
	struct source_context context;
	VEC(struct source_status) list; /* by falling preference */
};

void sources_init(struct sources *sources, struct workloads *workloads, const char *state_dir);
/* Start or stop sources to suit the configuration and the tiers, and forget earlier refusals. */
void sources_restart(struct sources *sources);
/* False if a job is stuck, in which case nothing may be freed. */
bool sources_stop(struct sources *sources);

/* Once a round: for each process, and then for all. */
void sources_poll(struct sources *sources, struct process *process);
void sources_end_round(struct sources *sources);

/* Why the last source of this role that failed the process did, or NULL if none has. */
const char *sources_refusal(const struct sources *sources, const struct process *process,
			    enum source_role role);

static inline const char *source_name(const struct source_status *status)
{
	return status->source->enabled.key;
}
