/* layout.h - where the bytes of a Python object lie. Runs no Python code and allocates nothing. */
#pragma once

#include <Python.h>

#include "support.h"

enum layout {
	LAYOUT_FIXED,
	LAYOUT_INT,
	LAYOUT_STR,
	LAYOUT_BYTES,
	LAYOUT_BYTEARRAY,
	LAYOUT_TUPLE,
	LAYOUT_LIST,
	LAYOUT_DICT,
	LAYOUT_SET,
	LAYOUT_DEQUE,
	LAYOUT_ARRAY,
	LAYOUT_NDARRAY,
};

enum layout layout_of(PyTypeObject *type);
/* Its allocation, which may begin with headers that come before the object. */
uintptr_t layout_own_start(PyObject *object);
size_t layout_own_bytes(PyObject *object, enum layout layout);

/* The table or buffer that the object owns elsewhere; empty if none. */
struct span layout_storage(PyObject *object, enum layout layout);
