/*
 * gil.h - borrows the GIL for the sampler's thread, which must never wait long for it.
 *
 * A host may keep the GIL for as long as it likes, and a thread that has asked for it cannot take
 * the question back. So a second thread does the asking, and the sampler gives up on that one after
 * a moment. It has a thread state only while it asks for the GIL or holds it.
 */
#pragma once

#include <Python.h>

#include "support.h"

/* With the GIL, in the main interpreter. Lets us see when the host keeps the GIL outside Python. */
void gil_follow_thread(void);
void gil_forget_thread(void);

bool gil_is_held_by_caller(void);

/* For the sampler's thread. Runs the function under the GIL; false if that was not to be had. */
bool gil_call(void (*function)(void *argument), void *argument);

/*
 * For the sampler's thread. No Python code starts between these two, though a call into C may go
 * on. The exception is a host that keeps the GIL while it runs no Python: it is not asked.
 */
void gil_hold(void);
void gil_release(void);

/* The second thread's CPU time, in all and in its longest hold of the GIL. */
struct gil_usage {
	int64_t cpu_ns, longest_hold_ns;
};

/* Since the last call. */
struct gil_usage gil_take_usage(void);

/*
 * Once the sampler's thread has stopped. If the second thread is asking for the GIL and the caller
 * holds it, it is lent for a moment: a child forked meanwhile would wait for the asker for ever.
 */
void gil_stop(void);

/* In a forked child, where that thread is gone. */
void gil_reset(void);
