/* brake.h - holding one kind of move back, for twice as long each time in a row. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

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

/* The part of a move log's zram figures that has been judged. */
struct compression_trial {
	uint64_t in_bytes, used_bytes;
};

/* Until a first verdict, page out no more than this at a time. */
enum {
	COMPRESSION_TRIAL_PAGES = 4096
};

/* Applies the brake if the latest page-outs did not compress. Returns whether it did. */
bool brake_if_incompressible(struct brake *brake, struct compression_trial *trial,
			     const struct move_log *moves);
