/* brake.h - suspending one kind of move for a time, which doubles each time in a row. */
#pragma once

#include "server/host/host.h"

struct move_log;

struct brake {
	const char *reason;
	int64_t until_ms;
	unsigned seconds;
};

/* The reason, or NULL if no backoff is in force. */
const char *brake_reason(const struct brake *brake);
/* Start a backoff of at least `seconds`. False if one is in force already. */
bool brake_apply(struct brake *brake, unsigned seconds, const char *reason);

struct compression_trial {
	struct compression judged; /* how much of a move log's totals has been judged */
	bool passed;		   /* the last time */
};

/*
 * Until its data is known to compress, a step pages out at most this much plus what has gone
 * already. More frees memory sooner, and wastes more work on data that does not compress.
 */
enum {
	COMPRESSION_TRIAL_PAGES = 4096
};

/* Back off if the latest page-outs did not compress. Returns whether that started a backoff. */
bool brake_if_incompressible(struct brake *brake, struct compression_trial *trial,
			     const struct move_log *moves, const struct host *host);
