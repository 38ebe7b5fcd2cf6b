/*
 * collector.h - all that we know of the private state of CPython's cyclic collector.
 *
 * A walk of its lists keeps its place with a bookmark, an object of our own that lies in the list.
 * In pages that a fork left shared, it only remembers an address, since a write would copy them.
 * A reference to the program's object would not do: tuples are resized only while they have one.
 */
#pragma once

#include <Python.h>

#include "rhythm.h"

/* With the GIL. False, with an exception, if this interpreter is not laid out as we expect. */
bool collector_init(void);

/* The interpreter is gone. Without one, the calls that need no GIL show a collector at rest. */
void collector_forget(void);

/* From any thread; without the GIL the answer may be a moment old. */
bool collector_is_running(void);
bool collector_may_be_in_full_collection(void);
uint64_t collector_full_collections(void); /* a number that each of them changes */
uint64_t collector_young_collections(void);
struct pulse collector_pulse(void); /* without the time and the sizes */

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
