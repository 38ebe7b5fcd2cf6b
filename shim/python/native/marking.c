#include "marking.h"

#include "frames.h"
#include "layout.h"

/*
 * How long one slice holds the GIL. Longer finishes sooner, and pauses the program for longer.
 * `make bench ONLY=python` checks the pause against a target of 5 ms.
 */
#define SLICE_NS (3 * NS_PER_MS / 2)
/*
 * Each time that a marking has taken this much longer, it samples half as much. Longer gives more
 * exact sizes, and costs the program more.
 */
#define TIGHTEN_NS (15 * NS_PER_MS)
/* A container with thousands of owners is not opened again on the visit from each of them. */
#define MIN_OPENED_WEIGHT 1e-3
#define UNBOUNDED ((size_t)1 << 20)

enum {
	/*
	 * The sparsest sampling: items visited in one container, depth, and containers for each one
	 * that is opened. Tighter limits are faster on a huge heap, and miss more rare objects.
	 */
	MIN_SIZE_LIMIT = 8192,
	MIN_DEPTH_LIMIT = 4,
	MAX_STRIDE = 64,
	/* tp_traverse cannot skip ahead, so only this many items of a set or deque are visited. */
	TRAVERSE_LIMIT = 4096,
	/* A container with this many items is always opened, and so are this many of each type. */
	ALWAYS_OPENED_SIZE = 256,
	/*
	 * A buffer of this size is counted exactly. Smaller fills the set of large buffers sooner.
	 */
	LARGE_BYTES = 1 << 20,
	/* Visits between readings of the clock. More is cheaper, and overruns the slice by more. */
	VISITS_PER_CLOCK = 64,
	/* Sampling starts only after this many visits, so a small heap is exact on any machine. */
	UNLIMITED_VISITS = 500000,
};

/* One container whose children are being visited. */
struct level {
	struct marking *marking;
	size_t depth;
	double weight;
	size_t ordinal, first;
	PyObject *passed_over;
	bool out_of_time;
};

static bool visit_children(struct marking *marking, PyObject *container, enum layout layout,
			   size_t depth, double weight);

static bool is_out_of_time(struct marking *marking)
{
	return ++marking->visits % VISITS_PER_CLOCK == 0 && monotonic_ns() > marking->deadline_ns;
}

static struct type_slot slot_for(struct inventory *inventory, PyTypeObject *type)
{
	const struct type_slot *known = inventory_find_type(inventory, type);

	return known ? *known : inventory_add_type(inventory, type, type->tp_name, layout_of(type));
}

static void count_bytes(struct inventory *inventory, PyObject *object, struct type_slot slot,
			double weight)
{
	struct span storage = layout_storage(object, slot.layout);

	inventory_add_body(inventory, slot.index, layout_own_start(object),
			   layout_own_bytes(object, slot.layout), weight);
	if (storage.end > storage.start)
		inventory_add_bytes(inventory, slot.index, storage.start,
				    storage.end - storage.start, weight);
}

static bool is_large(PyObject *object, enum layout layout)
{
	struct span storage = layout_storage(object, layout);

	return storage.end - storage.start + layout_own_bytes(object, layout) >= LARGE_BYTES;
}

/* The number of objects that an untracked child stands for on this visit; 0 to pass over it. */
static double weigh_child(struct level *level, PyObject *child, enum layout layout, bool resumes)
{
	struct marking *marking = level->marking;
	double share = level->weight / (double)Py_REFCNT(child);

	if (!is_large(child, layout))
		return share;

	size_t slot = hash64((uintptr_t)child) % MARKING_LARGE_SLOTS;

	while (marking->large[slot] && marking->large[slot] != (uintptr_t)child)
		slot = (slot + 1) % MARKING_LARGE_SLOTS;
	if (marking->large[slot])
		return resumes ? MAX(share, 1) : 0;
	if (marking->nr_large == MARKING_LARGE_SLOTS * 3 / 4)
		return share;
	marking->large[slot] = (uintptr_t)child;
	marking->nr_large++;
	return MAX(share, 1);
}

static bool should_open(const struct level *level, PyObject *child, enum layout layout,
			double weight)
{
	/* An untracked container of any other type may be half built or half destroyed. */
	bool is_safe =
		PyDict_CheckExact(child) || PyTuple_CheckExact(child) || layout == LAYOUT_NDARRAY;

	if (!is_safe || weight <= 0)
		return false;
	/* A view must lead to its buffer, however little it weighs. */
	if (layout_base(child, layout))
		return level->depth + 1 < MARKING_MAX_DEPTH;
	return level->depth + 1 < level->marking->depth_limit && weight > MIN_OPENED_WEIGHT;
}

/* Tracked children are skipped, since the collector's lists lead to them. False when time is up. */
static bool visit_child(struct level *level, PyObject *child, size_t position)
{
	struct marking *marking = level->marking;
	bool resumes_inside = marking->path_length > level->depth + 1;

	marking->path[level->depth] = position;
	if (!resumes_inside && is_out_of_time(marking)) {
		marking->path_length = level->depth + 1;
		return false;
	}
	if (!child || Py_REFCNT(child) <= 0 || PyObject_GC_IsTracked(child)) {
		marking->path_length = 0;
		return true;
	}

	struct type_slot slot = slot_for(marking->inventory, Py_TYPE(child));
	double weight = weigh_child(level, child, slot.layout, resumes_inside);
	bool opens = should_open(level, child, slot.layout, weight);

	if (!resumes_inside && weight > 0) {
		marking->inventory->types[slot.index].objects += weight;
		count_bytes(marking->inventory, child, slot, weight);
	}
	if (!resumes_inside || !opens)
		marking->path_length = 0;
	return !opens || visit_children(marking, child, slot.layout, level->depth + 1, weight);
}

/* The step is odd, so that it does not land on the same field of every record. */
static size_t step_for(const struct marking *marking, size_t count)
{
	return count / marking->size_limit | 1;
}

static bool visit_items(struct level *level, PyObject **items, size_t count)
{
	size_t step = step_for(level->marking, count);

	level->weight *= (double)step;
	for (size_t i = level->first; i < count; i += step)
		if (!visit_child(level, items[i], i))
			return false;
	return true;
}

/* In the saved path, entry n's key has position 2n and its value 2n + 1. */
static bool visit_entries(struct level *level, PyObject *dict)
{
	size_t step = step_for(level->marking, PyDict_GET_SIZE(dict));
	Py_ssize_t next = (Py_ssize_t)level->first / 2;
	PyObject *key, *value;

	level->weight *= (double)step;
	for (; PyDict_Next(dict, &next, &key, &value); next += (Py_ssize_t)step - 1) {
		size_t position = 2 * (next - 1);

		if (position >= level->first && !visit_child(level, key, position))
			return false;
		if (!visit_child(level, value, position + 1))
			return false;
	}
	return true;
}

static int visit_referent(PyObject *child, void *argument)
{
	struct level *level = argument;
	size_t position = level->ordinal++;

	if (level->out_of_time || position >= TRAVERSE_LIMIT)
		return 1;
	level->out_of_time = position >= level->first && child != level->passed_over &&
			     !visit_child(level, child, position);
	return level->out_of_time;
}

static size_t count_children(PyObject *container, enum layout layout)
{
	switch (layout) {
	case LAYOUT_TUPLE:
	case LAYOUT_LIST:
	case LAYOUT_DEQUE:
		return Py_SIZE(container);
	case LAYOUT_DICT:
		return ((PyDictObject *)container)->ma_used;
	case LAYOUT_SET:
		return ((PySetObject *)container)->used;
	default:
		return 0;
	}
}

static bool visit_children(struct marking *marking, PyObject *container, enum layout layout,
			   size_t depth, double weight)
{
	struct level level = { .marking = marking, .depth = depth, .weight = weight };
	size_t count = count_children(container, layout);
	traverseproc traverse = Py_TYPE(container)->tp_traverse;
	struct span items = layout_array_items(container, layout);
	PyObject *base = layout_base(container, layout);

	if (depth < marking->path_length)
		level.first = marking->path[depth];
	if (layout == LAYOUT_TUPLE || layout == LAYOUT_LIST) {
		level.out_of_time = !visit_items(&level, PySequence_Fast_ITEMS(container), count);
	} else if (layout == LAYOUT_DICT) {
		level.out_of_time = !visit_entries(&level, container);
	} else if (items.start) {
		level.out_of_time = !visit_items(&level, (PyObject **)items.start,
						 (items.end - items.start) / sizeof(PyObject *));
	} else {
		level.weight *= MAX((double)count / TRAVERSE_LIMIT, 1);
		if (base)
			visit_referent(base, &level);
		level.passed_over = layout_storage_object(container, layout);
		if (traverse && PyObject_IS_GC(container))
			traverse(container, visit_referent, &level);
	}
	if (!level.out_of_time)
		marking->path_length = 0;
	return !level.out_of_time;
}

/* Objects that may hold much memory, or that would be missed by a sample, are always opened. */
static size_t stride_for(const struct marking *marking, PyObject *object, struct type_slot slot)
{
	bool is_rare = marking->inventory->types[slot.index].objects < ALWAYS_OPENED_SIZE;
	bool is_buffer = slot.layout >= LAYOUT_ARRAY;

	if (is_rare || is_buffer || count_children(object, slot.layout) >= ALWAYS_OPENED_SIZE)
		return 1;
	return marking->stride;
}

/* Every tracked object is counted; one in `stride` of the small ones is measured and opened. */
static bool visit_tracked(struct marking *marking, PyObject *object)
{
	struct type_slot slot = slot_for(marking->inventory, Py_TYPE(object));

	if (marking->unfinished != (uintptr_t)object) {
		size_t stride = stride_for(marking, object, slot);

		marking->path_length = 0;
		marking->inventory->types[slot.index].objects++;
		if (random_below(&marking->random, MAX_STRIDE) & (stride - 1))
			return true;
		count_bytes(marking->inventory, object, slot, (double)stride);
		marking->unfinished_weight = (double)stride;
	}

	bool finished = visit_children(marking, object, slot.layout, 0, marking->unfinished_weight);

	marking->unfinished = finished ? 0 : (uintptr_t)object;
	return finished;
}

/* False when time is up. The threads move on between slices, so the place is only roughly kept. */
static bool visit_frames(struct marking *marking)
{
	struct level level = { .marking = marking, .weight = 1 };

	if (marking->path_length)
		level.first = marking->path[0];
	frames_traverse(visit_referent, &level);
	if (!level.out_of_time)
		marking->path_length = 0;
	return !level.out_of_time;
}

/* False when time is up. */
static bool visit_lists(struct marking *marking)
{
	PyObject *object = collector_walk_resume();

	while (object && (Py_REFCNT(object) <= 0 || visit_tracked(marking, object))) {
		object = collector_walk_next(object);
		if (is_out_of_time(marking))
			break;
	}
	if (object)
		collector_walk_pause(object);
	return !object;
}

static void tighten(struct marking *marking)
{
	size_t halvings =
		marking->visits < UNLIMITED_VISITS ? 0 : MIN(marking->spent_ns / TIGHTEN_NS, 10);

	marking->stride = MIN((size_t)1 << halvings, MAX_STRIDE);
	marking->size_limit = MAX(UNBOUNDED >> 2 * halvings, MIN_SIZE_LIMIT);
	marking->depth_limit = MAX(MARKING_MAX_DEPTH - halvings, MIN_DEPTH_LIMIT);
}

bool marking_begin(struct marking *marking, uint64_t heap_bytes)
{
	free(marking->inventory);
	*marking = (struct marking){ .inventory = inventory_new(heap_bytes) };
	return marking->inventory;
}

bool marking_slice(struct marking *marking)
{
	int64_t began_ns = thread_cpu_ns();

	if (marking->spent_ns == 0)
		collector_walk_start();
	tighten(marking);
	marking->deadline_ns = monotonic_ns() + SLICE_NS;
	if (!marking->has_seen_frames)
		marking->has_seen_frames = visit_frames(marking);

	bool complete = marking->has_seen_frames && visit_lists(marking);

	marking->spent_ns += 1 + thread_cpu_ns() - began_ns;
	return complete;
}
