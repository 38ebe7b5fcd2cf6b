/* brake.h - holding one kind of move back, for twice as long each time in a row. */
#pragma once

#include "server/host/host.h"

struct move_log;

struct brake {
	const char *reason;
	int64_t until_ms;
	unsigned seconds;
};

/* The reason, or NULL if the brake is off. */
const char *brake_reason(const struct brake *brake);
/* False if it is on already. */
bool brake_apply(struct brake *brake, unsigned seconds, const char *reason);

struct compression_trial {
	struct compression judged; /* the part of a move log's figures that has been */
	bool passed;		   /* the last time */
};

/* Until it has passed, page out no more than this at a time, and as much again as has gone. */
enum {
	COMPRESSION_TRIAL_PAGES = 4096
};

/* Applies the brake if the latest page-outs did not compress. Returns whether it did. */
bool brake_if_incompressible(struct brake *brake, struct compression_trial *trial,
			     const struct move_log *moves, const struct host *host);
