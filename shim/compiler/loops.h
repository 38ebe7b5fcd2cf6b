/*
 * loops.h - guessing which loops and calls go on for as long as the program does.
 *
 * A wrong guess is never unsafe. It pins an object for nothing, or leaves a scope open for long,
 * which the runtime survives and reports.
 */
#pragma once

#include "shim/compiler/functions.h"

/*
 * Sets each function's flags. An entry is main() or a thread's routine, and runs once, as does a
 * static function that only such functions call, outside any loop. One that runs long has an
 * open-ended loop, or a call that does not return soon.
 */
void find_long_runners(struct unit *unit);

bool is_open_ended(const struct unit *unit, const struct function *function, struct node *loop);
bool returns_late(const struct unit *unit, const struct function *function, struct node *call);

/* Whether anything under the node waits for input or for time to pass. */
bool may_block(const struct unit *unit, struct node *node);

/* Each is NULL if the loop has none. */
struct loop_parts {
	struct node *start, *condition, *step, *body;
};

struct loop_parts parts_of(const struct unit *unit, struct node *loop);
