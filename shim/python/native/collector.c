#define Py_BUILD_CORE_MODULE
#include "collector.h"

#include <internal/pycore_gc.h>

#if PY_VERSION_HEX < 0x030a0000 || PY_VERSION_HEX >= 0x030e0000 || defined(Py_GIL_DISABLED)
#error "tierd supports CPython 3.10 to 3.13, with the GIL"
#endif

enum {
	OLDEST = NUM_GENERATIONS - 1,
	NR_LISTS = NUM_GENERATIONS + 1
};

static struct _gc_runtime_state *state;
static PyObject *bookmark, *freeze;
static size_t current_list;

static PyGC_Head *head_of(PyObject *object)
{
	return (PyGC_Head *)object - 1;
}

static PyGC_Head *list_head(size_t list)
{
	return list == 0 ? &state->permanent_generation.head
			 : &state->generations[NUM_GENERATIONS - list].head;
}

static int traverse_nothing(unused_parameter PyObject *self, unused_parameter visitproc visit,
			    unused_parameter void *argument)
{
	return 0;
}

static PyTypeObject bookmark_type = {
	.ob_base = { PyObject_HEAD_INIT(NULL) 0 },
	.tp_name = "tierd.bookmark",
	.tp_basicsize = sizeof(PyObject),
	.tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC,
	.tp_traverse = traverse_nothing,
};

bool collector_init(void)
{
	if (state)
		return true;

	PyObject *gc = PyImport_ImportModule("gc");

	freeze = gc ? PyObject_GetAttrString(gc, "freeze") : NULL;
	Py_XDECREF(gc);
	if (!freeze || PyType_Ready(&bookmark_type) ||
	    !(bookmark = PyObject_GC_New(PyObject, &bookmark_type)))
		return false;

	/*
	 * The newest object links to the head of the youngest list. Finding the state from there
	 * avoids the layout of the interpreter's, which changes between patch releases.
	 */
	PyObject_GC_Track(bookmark);
	PyGC_Head *youngest = _PyGCHead_NEXT(head_of(bookmark));
	struct _gc_runtime_state *found =
		container_of(youngest, struct _gc_runtime_state, generations[0].head);

	PyObject_GC_UnTrack(bookmark);
	if (found->generation0 != youngest || found->enabled != PyGC_IsEnabled()) {
		PyErr_SetString(PyExc_RuntimeError,
				"tierd does not know this interpreter's garbage collector");
		return false;
	}
	state = found;
	return true;
}

#define peek(field) __atomic_load_n(&state->field, __ATOMIC_RELAXED)

bool collector_is_running(void)
{
	return peek(collecting);
}

/* A full collection begins by zeroing this count, which the next middle one raises again. */
bool collector_may_be_in_full_collection(void)
{
	return peek(collecting) && peek(generations[OLDEST].count) == 0;
}

uint64_t collector_full_collections(void)
{
	return peek(generation_stats[OLDEST].collections);
}

uint64_t collector_young_collections(void)
{
	return peek(generation_stats[0].collections);
}

struct pulse collector_pulse(void)
{
	bool frozen = peek(permanent_generation.head._gc_next) != (uintptr_t)list_head(0);
	/* First, so that a collection that ends meanwhile is seen either running or counted. */
	struct pulse pulse = { .collecting = collector_may_be_in_full_collection() };

	pulse.full_collections = collector_full_collections();
	pulse.ripeness =
		MIN((double)peek(generations[OLDEST].count) /
			    (peek(generations[OLDEST].threshold) + 1.0),
		    (double)peek(long_lived_pending) / (1 + (double)peek(long_lived_total) / 4));
	pulse.unfrozen_objects = frozen ? (uint64_t)peek(long_lived_total) : UINT64_MAX;
	return pulse;
}

void collector_freeze(void)
{
	Py_XDECREF(PyObject_CallNoArgs(freeze));
	PyErr_Clear();
}

static void place_bookmark_before(PyGC_Head *next)
{
	PyGC_Head *node = head_of(bookmark);

	collector_walk_stop();

	PyGC_Head *previous = _PyGCHead_PREV(next);

	_PyGCHead_SET_NEXT(node, next);
	_PyGCHead_SET_PREV(node, previous);
	_PyGCHead_SET_NEXT(previous, node);
	_PyGCHead_SET_PREV(next, node);
}

void collector_walk_start(void)
{
	collector_walk_stop();
	current_list = 0;
	place_bookmark_before(_PyGCHead_NEXT(list_head(0)));
}

/* Collections and gc.freeze() carry the bookmark into other lists, so any head ends this one. */
static bool is_list_head(const PyGC_Head *node)
{
	return (uintptr_t)node - (uintptr_t)state < sizeof(*state);
}

PyObject *collector_walk_next(PyObject *current)
{
	PyGC_Head *node = _PyGCHead_NEXT(head_of(current));

	while (is_list_head(node)) {
		if (++current_list >= NR_LISTS)
			return NULL;
		node = _PyGCHead_NEXT(list_head(current_list));
	}
	/* Lists mostly run through the allocator's pools in order. */
	__builtin_prefetch((char *)node + 1024);
	__builtin_prefetch(_PyGCHead_NEXT(node));
	return (PyObject *)(node + 1);
}

PyObject *collector_walk_resume(void)
{
	PyObject *current = collector_walk_next(bookmark);

	/* Moving on to another list may have led back to it. */
	if (current == bookmark)
		current = collector_walk_next(bookmark);
	collector_walk_stop();
	return current;
}

void collector_walk_pause(PyObject *current)
{
	place_bookmark_before(head_of(current));
}

void collector_walk_stop(void)
{
	if (bookmark)
		PyObject_GC_UnTrack(bookmark);
}
