/*
 * loops.h - guessing which loops and calls go on for as long as the program does.
 *
 * A wrong guess is never unsafe. It pins an object for nothing, or leaves a scope open for long,
 * which the runtime survives and reports.
 */
#pragma once

#include "shim/compiler/functions.h"

/*
 * Sets these flags of each function:
 *   is_entry   it is main() or a thread's routine
 *   runs_once  it is an entry, or is static and called only by such functions, outside any loop
 *   blocks     it waits for input or for time to pass
 *   runs_long  it has an open-ended loop, or a call that returns late
 */
void find_long_runners(struct unit *unit);

/* Whether the loop looks like a server's main loop. */
bool is_open_ended(const struct unit *unit, const struct function *function, struct node *loop);
/* Whether the call leads to such a loop, or waits for a thread or a signal. */
bool returns_late(const struct unit *unit, const struct function *function, struct node *call);

/* Whether anything under the node waits for input or for time to pass. */
bool may_block(const struct unit *unit, struct node *node);

/* Each is NULL if the loop has none. */
struct loop_parts {
	struct node *start, *condition, *step, *body;
};

struct loop_parts parts_of(const struct unit *unit, struct node *loop);
