#include "layout.h"

#if PY_VERSION_HEX >= 0x030d0000
PyAPI_FUNC(Py_ssize_t) _PyDict_SizeOf(PyDictObject *);
#endif

#define GC_HEADER_BYTES (2 * sizeof(void *))

/* The leading fields of objects whose C headers are private, or absent when we are built. */

struct array {
	PyVarObject header;
	char *items;
	Py_ssize_t allocated;
	const struct {
		char code;
		int item_size;
	} * descriptor;
};

struct bytes_io {
	PyObject header;
	PyObject *bytes;
};

struct string_io {
	PyObject header;
	Py_UCS4 *characters;
	Py_ssize_t position, length;
	size_t capacity;
};

struct ctypes_data {
	PyObject header;
	char *data;
	int owns_data;
	PyObject *base;
	Py_ssize_t size;
};

struct dtype {
	PyObject header;
	PyTypeObject *scalar_type;
	char kind;
};

/* The start of PyArrayObject, which is the same in the ABIs of NumPy 1 and 2. */
struct ndarray {
	PyObject header;
	char *data;
	int nr_dimensions;
	Py_ssize_t *dimensions, *strides;
	PyObject *base;
	const struct dtype *descriptor;
	int flags;
};

enum {
	NDARRAY_OWNS_DATA = 4
};

/* Match only immutable types, since a class written in Python could take any name. */
static bool descends_from(const PyTypeObject *type, const char *name)
{
	for (; type; type = type->tp_base)
		if ((type->tp_flags & Py_TPFLAGS_IMMUTABLETYPE) && strcmp(type->tp_name, name) == 0)
			return true;
	return false;
}

enum layout layout_of(PyTypeObject *type)
{
	static const struct {
		const char *name;
		enum layout layout;
	} named[] = {
		{ "collections.deque", LAYOUT_DEQUE }, { "array.array", LAYOUT_ARRAY },
		{ "numpy.ndarray", LAYOUT_NDARRAY },   { "_io.BytesIO", LAYOUT_BYTES_IO },
		{ "_io.StringIO", LAYOUT_STRING_IO },  { "_ctypes._CData", LAYOUT_CTYPES },
	};
	const struct {
		PyTypeObject *base;
		enum layout layout;
	} builtins[] = {
		{ &PyLong_Type, LAYOUT_INT },	   { &PyUnicode_Type, LAYOUT_STR },
		{ &PyBytes_Type, LAYOUT_BYTES },   { &PyByteArray_Type, LAYOUT_BYTEARRAY },
		{ &PyTuple_Type, LAYOUT_TUPLE },   { &PyList_Type, LAYOUT_LIST },
		{ &PyDict_Type, LAYOUT_DICT },	   { &PySet_Type, LAYOUT_SET },
		{ &PyFrozenSet_Type, LAYOUT_SET },
	};

	for (size_t i = 0; i < ARRAY_SIZE(builtins); i++)
		if (PyType_IsSubtype(type, builtins[i].base))
			return builtins[i].layout;
	for (size_t i = 0; i < ARRAY_SIZE(named); i++)
		if (descends_from(type, named[i].name))
			return named[i].layout;
	return LAYOUT_FIXED;
}

static size_t count_digits(PyObject *integer)
{
#if PY_VERSION_HEX >= 0x030c0000
	return ((PyLongObject *)integer)->long_value.lv_tag >> _PyLong_NON_SIZE_BITS;
#else
	return labs(Py_SIZE(integer));
#endif
}

static size_t character_bytes(PyObject *text)
{
	const PyASCIIObject *header = (PyASCIIObject *)text;

	return (header->length + 1) * header->state.kind;
}

static size_t unrounded_bytes(PyObject *object, enum layout layout)
{
	const PyTypeObject *type = Py_TYPE(object);

	if (layout == LAYOUT_STR && PyUnicode_IS_COMPACT(object))
		return character_bytes(object) + (PyUnicode_IS_COMPACT_ASCII(object)
							  ? sizeof(PyASCIIObject)
							  : sizeof(PyCompactUnicodeObject));
	if (layout == LAYOUT_INT)
		return type->tp_basicsize + type->tp_itemsize * count_digits(object);
	if (layout == LAYOUT_BYTES || layout == LAYOUT_TUPLE)
		return type->tp_basicsize + type->tp_itemsize * Py_SIZE(object);
	return type->tp_basicsize;
}

static size_t bytes_before(PyObject *object)
{
	size_t bytes = PyObject_IS_GC(object) ? GC_HEADER_BYTES : 0;

#ifdef Py_TPFLAGS_MANAGED_DICT
	if (Py_TYPE(object)->tp_flags & Py_TPFLAGS_MANAGED_DICT)
		bytes += 2 * sizeof(void *);
#endif
	return bytes;
}

uintptr_t layout_own_start(PyObject *object)
{
	return (uintptr_t)object - bytes_before(object);
}

size_t layout_own_bytes(PyObject *object, enum layout layout)
{
	return roundup(bytes_before(object) + unrounded_bytes(object, layout), 16);
}

static struct span span_at(const void *start, size_t size)
{
	return (struct span){ (uintptr_t)start, (uintptr_t)start + (start ? size : 0) };
}

static struct span dict_storage(PyDictObject *dict)
{
	Py_ssize_t size = _PyDict_SizeOf(dict) - Py_TYPE(dict)->tp_basicsize;

	return span_at(dict->ma_values ? (void *)dict->ma_values : dict->ma_keys, MAX(size, 0));
}

static struct span set_storage(const PySetObject *set)
{
	return span_at(set->table == set->smalltable ? NULL : set->table,
		       (set->mask + 1) * sizeof(*set->table));
}

static struct span array_storage(const struct array *array)
{
	return span_at(array->items,
		       array->items ? array->allocated * array->descriptor->item_size : 0);
}

/* getvalue() and the constructor share the bytes, which then count as bytes: see layout_base(). */
static struct span bytes_io_storage(const struct bytes_io *stream)
{
	if (!stream->bytes || Py_REFCNT(stream->bytes) > 1)
		return (struct span){ 0 };
	return span_at(stream->bytes, PyBytes_GET_SIZE(stream->bytes));
}

/* A small value lies within the object. */
static struct span ctypes_storage(const struct ctypes_data *data)
{
	bool is_apart = data->owns_data && data->size > (Py_ssize_t)sizeof(long double);

	return span_at(is_apart ? data->data : NULL, data->size);
}

/* A view owns nothing. An owner's buffer is as long as its longest axis in bytes. */
static struct span ndarray_storage(const struct ndarray *array)
{
	size_t size = 0;

	if (!(array->flags & NDARRAY_OWNS_DATA) || !array->dimensions)
		return (struct span){ 0 };
	for (int i = 0; i < array->nr_dimensions; i++) {
		if (array->dimensions[i] == 0)
			return (struct span){ 0 };
		size = MAX(size, (size_t)(array->dimensions[i] * labs(array->strides[i])));
	}
	return span_at(array->data, size);
}

struct span layout_storage(PyObject *object, enum layout layout)
{
	switch (layout) {
	case LAYOUT_BYTEARRAY:
		return span_at(((PyByteArrayObject *)object)->ob_bytes,
			       ((PyByteArrayObject *)object)->ob_alloc);
	case LAYOUT_LIST:
		/* Negative during a sort. */
		return span_at(((PyListObject *)object)->ob_item,
			       MAX(((PyListObject *)object)->allocated, 0) * sizeof(PyObject *));
	case LAYOUT_DICT:
		return dict_storage((PyDictObject *)object);
	case LAYOUT_SET:
		return set_storage((PySetObject *)object);
	case LAYOUT_ARRAY:
		return array_storage((struct array *)object);
	case LAYOUT_BYTES_IO:
		return bytes_io_storage((struct bytes_io *)object);
	case LAYOUT_STRING_IO:
		return span_at(((struct string_io *)object)->characters,
			       ((struct string_io *)object)->capacity * sizeof(Py_UCS4));
	case LAYOUT_CTYPES:
		return ctypes_storage((struct ctypes_data *)object);
	case LAYOUT_NDARRAY:
		return ndarray_storage((struct ndarray *)object);
	default:
		return (struct span){ 0 };
	}
}

PyObject *layout_base(PyObject *object, enum layout layout)
{
	if (layout == LAYOUT_NDARRAY)
		return ((struct ndarray *)object)->base;
	if (layout == LAYOUT_BYTES_IO && !bytes_io_storage((struct bytes_io *)object).start)
		return ((struct bytes_io *)object)->bytes;
	return NULL;
}

PyObject *layout_storage_object(PyObject *object, enum layout layout)
{
	return layout == LAYOUT_BYTES_IO ? ((struct bytes_io *)object)->bytes : NULL;
}

struct span layout_array_items(PyObject *object, enum layout layout)
{
	const struct ndarray *array = (struct ndarray *)object;

	if (layout != LAYOUT_NDARRAY || !array->descriptor || array->descriptor->kind != 'O' ||
	    !ndarray_storage(array).start)
		return (struct span){ 0 };

	/* The strides of an axis of length one may reach beyond the buffer. */
	size_t size = sizeof(PyObject *);

	for (int i = 0; i < array->nr_dimensions; i++)
		size *= array->dimensions[i];
	return span_at(array->data, size);
}
