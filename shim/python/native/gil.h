/*
 * gil.h - borrows the GIL for the sampler's thread, which must never wait long for it.
 *
 * A host may keep the GIL for as long as it likes, and CPython has no way to cancel a wait for it.
 * So a proxy thread does the waiting, and the sampler's thread waits for the proxy with a timeout.
 * A request that has timed out is withdrawn; if the proxy gets the GIL later, it releases it at
 * once.
 *
 * The proxy has a Python thread state only while it waits for the GIL or holds it. There is at most
 * one request at a time, and only the sampler's thread makes them.
 */
#pragma once

#include <Python.h>

#include "support.h"

/* With the GIL, in the main interpreter. Lets us see when the host keeps the GIL outside Python. */
void gil_watch_main_thread(void);
void gil_forget_main_thread(void);

bool gil_is_held_by_caller(void);

/*
 * For the sampler's thread. Run the function under the GIL; returns false if it could not be had.
 */
bool gil_call(void (*function)(void *argument), void *argument);

/*
 * For the sampler's thread. No Python code starts between these two, though a call into C may go
 * on. The exception is a host that keeps the GIL while it runs no Python: it is not asked.
 */
void gil_hold(void);
void gil_release(void);

/* The proxy's CPU time: in all, and in its longest hold of the GIL. */
struct gil_usage {
	int64_t cpu_ns, longest_hold_ns;
};

/* Returns the usage since the last call. */
struct gil_usage gil_take_usage(void);

/*
 * Stop the proxy, after the sampler's thread has stopped. If the proxy is waiting for the GIL and
 * the caller holds it, the caller releases it for a moment. Otherwise a child that was forked now
 * would wait for ever to hand the GIL to a thread that it does not have.
 */
void gil_stop(void);

/* Call in a forked child, which has no proxy thread. */
void gil_reset(void);
