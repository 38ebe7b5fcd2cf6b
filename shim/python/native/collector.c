#define Py_BUILD_CORE_MODULE
#include "collector.h"

#if PY_VERSION_HEX < 0x030a0000 || PY_VERSION_HEX >= 0x030f0000 || defined(Py_GIL_DISABLED)
#error "tierd supports CPython 3.10 to 3.14, with the GIL"
#endif

#include <internal/pycore_gc.h>

#include "pagemap.h"

enum {
	OLDEST = NUM_GENERATIONS - 1,
	NR_LISTS = NUM_GENERATIONS + 1
};

static struct _gc_runtime_state no_collector, *state = &no_collector;
static PyObject *bookmark, *freeze;
static size_t current_list;
/* The walk's place when it has no bookmark, and that node's links at the time. */
static PyGC_Head *remembered, remembered_links;

/* The first releases of 3.14 name the generations differently, but lay them out alike. */
static struct gc_generation *generations_of(struct _gc_runtime_state *collector)
{
#if PY_VERSION_HEX >= 0x030e0000
	return (void *)((char *)collector +
			offsetof(struct _gc_runtime_state, permanent_generation) -
			NUM_GENERATIONS * sizeof(struct gc_generation));
#else
	return collector->generations;
#endif
}

/* For fields that we read without the GIL. */
#define peek(field) __atomic_load_n(&(field), __ATOMIC_RELAXED)

/*
 * Before 3.14.5 the old objects are collected in increments. Each round begins by marking all that
 * is reachable. One build of ours serves both kinds, so this is decided at run time.
 */
#if PY_VERSION_HEX >= 0x030e0000
static bool is_incremental(void)
{
	return Py_Version < 0x030e0500;
}

static uint64_t incremental_stage(void)
{
	struct {
		Py_ssize_t heap_size, work_to_do;
		int visited_space, phase;
	} *progress = (void *)&state->heap_size;

	return is_incremental() ? 2 * peek(progress->visited_space) + peek(progress->phase) : 0;
}
#else
static bool is_incremental(void)
{
	return false;
}

static uint64_t incremental_stage(void)
{
	return 0;
}
#endif

static PyGC_Head *head_of(PyObject *object)
{
	return (PyGC_Head *)object - 1;
}

/* The incremental collector keeps a flag in this link, which later headers know nothing of. */
static PyGC_Head *next_of(const PyGC_Head *node)
{
	return (PyGC_Head *)(node->_gc_next & _PyGC_PREV_MASK);
}

static void set_next(PyGC_Head *node, PyGC_Head *next)
{
	node->_gc_next = (node->_gc_next & ~_PyGC_PREV_MASK) | (uintptr_t)next;
}

/* List 0 holds the frozen objects. The generations follow, from old to young. */
static PyGC_Head *list_head(size_t list)
{
	return list == 0 ? &state->permanent_generation.head
			 : &generations_of(state)[NUM_GENERATIONS - list].head;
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

/* Check our idea of the layout against what the gc module says. */
static bool has_thresholds(struct _gc_runtime_state *collector)
{
	const struct gc_generation *generations = generations_of(collector);
	PyObject *gc = PyImport_ImportModule("gc");
	PyObject *thresholds = gc ? PyObject_CallMethod(gc, "get_threshold", NULL) : NULL;
	int young, middle, old;
	bool agree = thresholds && PyArg_ParseTuple(thresholds, "iii", &young, &middle, &old) &&
		     young == generations[0].threshold && middle == generations[1].threshold;

	Py_XDECREF(thresholds);
	Py_XDECREF(gc);
	return agree;
}

bool collector_init(void)
{
	if (state != &no_collector)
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
	PyGC_Head *youngest = next_of(head_of(bookmark));
	struct _gc_runtime_state *found =
		(void *)((char *)youngest -
			 ((char *)generations_of(&no_collector) - (char *)&no_collector));
	bool is_newest = _PyGCHead_PREV(youngest) == head_of(bookmark);

	PyObject_GC_UnTrack(bookmark);
	if (!is_newest || found->enabled != PyGC_IsEnabled() || !has_thresholds(found)) {
		PyErr_SetString(PyExc_RuntimeError,
				"tierd does not know this interpreter's garbage collector");
		return false;
	}
	state = found;
	return true;
}

void collector_forget(void)
{
	state = &no_collector;
	bookmark = freeze = NULL;
	remembered = NULL;
}

bool collector_is_running(void)
{
	return peek(state->collecting);
}

/* A full collection begins by zeroing this count, which the next middle one raises again. */
bool collector_may_be_in_full_collection(void)
{
	return peek(state->collecting) && peek(generations_of(state)[OLDEST].count) == 0;
}

uint64_t collector_full_collections(void)
{
	return 4 * (uint64_t)peek(state->generation_stats[OLDEST].collections) +
	       incremental_stage();
}

uint64_t collector_young_collections(void)
{
	return peek(state->generation_stats[is_incremental()].collections);
}

struct heap_state collector_read_state(void)
{
	struct gc_generation *oldest = &generations_of(state)[OLDEST];
	bool frozen = peek(list_head(0)->_gc_next) != (uintptr_t)list_head(0);
	Py_ssize_t long_lived = peek(state->long_lived_total);
	/* First, so that a collection that ends meanwhile is seen either running or counted. */
	struct heap_state heap = { .collecting = collector_may_be_in_full_collection() };

	heap.full_collections = collector_full_collections();
	/*
	 * CPython runs a full collection once the oldest generation's count has passed its
	 * threshold and the objects that await one are a quarter of those that survived the last.
	 */
	if (!is_incremental())
		heap.gc_progress =
			MIN((double)peek(oldest->count) / (peek(oldest->threshold) + 1.0),
			    (double)peek(state->long_lived_pending) / (1 + (double)long_lived / 4));
	heap.unfrozen_objects = frozen ? (uint64_t)long_lived : UINT64_MAX;
	return heap;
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

	/* Copy the neighbour's flag bits, which say which half of the old generation this is. */
	node->_gc_next = next->_gc_next;
	set_next(node, next);
	_PyGCHead_SET_PREV(node, previous);
	set_next(previous, node);
	_PyGCHead_SET_PREV(next, node);
}

void collector_walk_start(void)
{
	collector_walk_stop();
	current_list = 0;
	remembered = list_head(0);
}

/* Collections and gc.freeze() carry the bookmark into other lists, so any head ends this one. */
static bool is_list_head(const PyGC_Head *node)
{
	return (uintptr_t)node - (uintptr_t)state < sizeof(*state);
}

static PyObject *first_object_from(PyGC_Head *node)
{
	while (is_list_head(node)) {
		if (++current_list >= NR_LISTS)
			return NULL;
		node = next_of(list_head(current_list));
	}
	/* Lists mostly run through the allocator's pools in order. */
	__builtin_prefetch((char *)node + 1024);
	__builtin_prefetch(next_of(node));
	return (PyObject *)(node + 1);
}

PyObject *collector_walk_next(PyObject *current)
{
	return first_object_from(next_of(head_of(current)));
}

/*
 * Read through the kernel, which returns an error if the memory has been unmapped.
 * process_vm_readv() would do that too, but it copies shared pages.
 */
static bool read_links(PyGC_Head *node, PyGC_Head *ret_links)
{
	autoclose int memory = open("/proc/self/mem", O_RDONLY | O_CLOEXEC);

	return pread(memory, ret_links, sizeof(*node), (off_t)node) == sizeof(*node);
}

/*
 * The node is in a list if both its neighbours point back at it. It is taken to be the same object,
 * and not a new one at that address, if it has kept one of its old neighbours.
 */
static bool is_still_listed(PyGC_Head *node)
{
	PyGC_Head links, next, previous;

	return read_links(node, &links) && read_links(next_of(&links), &next) &&
	       read_links(_PyGCHead_PREV(&links), &previous) && _PyGCHead_PREV(&next) == node &&
	       next_of(&previous) == node &&
	       (next_of(&links) == next_of(&remembered_links) ||
		_PyGCHead_PREV(&links) == _PyGCHead_PREV(&remembered_links));
}

PyObject *collector_walk_resume(void)
{
	PyGC_Head *node;

	if (!remembered)
		node = next_of(head_of(bookmark));
	else if (remembered == list_head(0))
		node = next_of(remembered);
	else if (is_still_listed(remembered))
		node = remembered;
	else
		node = list_head(0); /* the place is lost, so skip the rest of this list */
	collector_walk_stop();
	return first_object_from(node);
}

static bool is_shared(int pagemap, const PyGC_Head *node)
{
	uint64_t entry;

	return pagemap_read(pagemap, (uintptr_t)node, &entry, 1) && !(entry & PAGEMAP_EXCLUSIVE);
}

void collector_walk_pause(PyObject *current)
{
	autoclose int pagemap = pagemap_open();
	PyGC_Head *node = head_of(current), links;

	if ((is_shared(pagemap, node) || is_shared(pagemap, _PyGCHead_PREV(node))) &&
	    read_links(node, &links)) {
		remembered = node;
		remembered_links = links;
	} else {
		place_bookmark_before(node);
	}
}

void collector_walk_stop(void)
{
	remembered = NULL;
	if (bookmark)
		PyObject_GC_UnTrack(bookmark);
}
