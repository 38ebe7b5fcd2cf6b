/*
 * collector.h - all that we know of the private state of CPython's cyclic garbage collector.
 *
 * The collector keeps every container in one of a few linked lists. We walk them in slices, and the
 * program runs between slices, so the walk must keep its place while objects come and go. It does
 * so with a bookmark: an object of our own that is linked into the list. A reference to one of the
 * program's objects would not do, because CPython resizes a tuple only while it has one reference.
 *
 * Linking the bookmark writes to its neighbours, which would copy a page that a fork left shared.
 * There the walk only remembers an address, and checks through the kernel that it is still in the
 * list before it follows it.
 */
#pragma once

#include <Python.h>

#include "forecast.h"

/* With the GIL. False, with an exception, if this interpreter is not laid out as we expect. */
bool collector_init(void);

/*
 * Call when the interpreter has been finalised. The calls that need no GIL then show no activity.
 */
void collector_forget(void);

/* From any thread; without the GIL the answer may be a moment old. */
bool collector_is_running(void);
bool collector_may_be_in_full_collection(void);
uint64_t collector_full_collections(void); /* not a count, but each full collection changes it */
uint64_t collector_young_collections(void);
struct heap_state collector_read_state(void); /* leaves the time and sizes at 0 */

/*
 * With the GIL, and between collections. The walk visits the frozen objects, then the generations
 * from old to young. The current object is borrowed, and NULL at the end.
 */
void collector_walk_start(void);
PyObject *collector_walk_resume(void);
PyObject *collector_walk_next(PyObject *current);
void collector_walk_pause(PyObject *current);

/* With the GIL, and between collections: gc.freeze(). */
void collector_freeze(void);

/* With the GIL, at any time. */
void collector_walk_stop(void);
