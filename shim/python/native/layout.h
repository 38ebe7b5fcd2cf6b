/* layout.h - where the bytes of a Python object lie. Runs no Python code and writes nothing. */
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
	LAYOUT_ARRAY, /* this and those below may own a buffer of any size */
	LAYOUT_NDARRAY,
	LAYOUT_BYTES_IO,
	LAYOUT_STRING_IO,
	LAYOUT_CTYPES,
};

enum layout layout_of(PyTypeObject *type);
/* Its allocation, which may begin with headers that come before the object. */
uintptr_t layout_own_start(PyObject *object);
size_t layout_own_bytes(PyObject *object, enum layout layout);

/* The table or buffer that the object owns elsewhere; empty if none. */
struct span layout_storage(PyObject *object, enum layout layout);

/* The object whose buffer this one uses, if tp_traverse does not lead there; or NULL. */
PyObject *layout_base(PyObject *object, enum layout layout);

/* The object that is this one's storage, and so is not to be counted again; or NULL. */
PyObject *layout_storage_object(PyObject *object, enum layout layout);

/* The references in the buffer of a NumPy array of objects; empty for any other. */
struct span layout_array_items(PyObject *object, enum layout layout);
