#include "stats.h"

static const char *const source_names[NR_SOURCES] = {
	[SOURCE_ACCESSED] = "accessed",
	[SOURCE_USERFAULTFD] = "userfaultfd",
	[SOURCE_SOFT_DIRTY] = "soft-dirty",
	[SOURCE_FAULTS] = "faults",
};

/* Takes both references, and gives the list back or NULL. */
static PyObject *append(PyObject *list, PyObject *item)
{
	if (list && (!item || PyList_Append(list, item)))
		Py_CLEAR(list);
	Py_XDECREF(item);
	return list;
}

PyObject *stats_source_names(void)
{
	PyObject *names = PyList_New(0);

	for (size_t i = 0; names && i < NR_SOURCES; i++)
		names = append(names, PyUnicode_FromString(source_names[i]));
	return names;
}

static const char *describe_source(int state)
{
	switch (state) {
	case 0:
		return "in use";
	case SOURCE_UNTRIED:
		return "not tried yet";
	case SOURCE_OFF:
		return "off";
	case SOURCE_NOT_NEEDED:
		return "not needed";
	case -ENODATA:
		return "failed its self-test";
	case -ENOSPC:
		return "too near vm.max_map_count";
	default:
		return strerror(-state);
	}
}

static PyObject *text(const char *bytes)
{
	return PyUnicode_DecodeUTF8(bytes, (Py_ssize_t)strlen(bytes), "replace");
}

static PyObject *text_or_none(const char *bytes)
{
	return *bytes ? text(bytes) : Py_NewRef(Py_None);
}

static PyObject *list_sources(const int *states)
{
	PyObject *sources = PyDict_New();

	for (size_t i = 0; sources && i < NR_SOURCES; i++) {
		PyObject *state = text(describe_source(states[i]));

		if (!state || PyDict_SetItemString(sources, source_names[i], state))
			Py_CLEAR(sources);
		Py_XDECREF(state);
	}
	return sources;
}

static PyObject *list_warnings(const struct warnings *warnings)
{
	PyObject *list = PyList_New(0);

	for (size_t i = 0; list && i < warnings->count; i++)
		list = append(list, text(warnings->text[i]));
	return list;
}

static PyObject *seconds(int64_t ns)
{
	return PyFloat_FromDouble((double)ns / NS_PER_SECOND);
}

PyObject *stats_as_dict(const struct snapshot *snapshot)
{
	const struct registration *registration = &snapshot->registration;
	const struct {
		const char *name;
		uint64_t value;
	} counts[] = {
		{ "hot_bytes", snapshot->pages.hot * PAGE_BYTES },
		{ "cold_bytes", snapshot->pages.cold * PAGE_BYTES },
		{ "unknown_bytes", snapshot->pages.unknown * PAGE_BYTES },
		{ "fast_bytes", registration->fast_bytes },
		{ "slow_bytes", registration->slow_bytes },
		{ "swap_bytes", registration->swap_bytes },
		{ "objects", snapshot->objects },
		{ "markings", snapshot->markings },
		{ "windows", snapshot->windows },
		{ "windows_discarded", snapshot->windows_discarded },
		{ "samples", snapshot->samples },
		{ "writes_seen", snapshot->writes },
		{ "objects_named", snapshot->named },
		{ "reports", registration->reports },
	};
	PyObject *dict = Py_BuildValue(
		"{sN sN sN sN sN sN sd sN sN sN}", "active", PyBool_FromLong(snapshot->active),
		"registered", PyBool_FromLong(registration->registered), "error",
		text_or_none(registration->error), "qos", text_or_none(registration->class_name),
		"sources", list_sources(snapshot->sources), "warnings",
		list_warnings(&snapshot->warnings), "page_utilisation", snapshot->utilisation,
		"cpu_seconds", seconds(snapshot->cpu_ns), "delay_seconds",
		seconds(snapshot->program_ns), "longest_pause_seconds",
		seconds(snapshot->longest_pause_ns));

	for (size_t i = 0; dict && i < ARRAY_SIZE(counts); i++) {
		PyObject *value = PyLong_FromUnsignedLongLong(counts[i].value);

		if (!value || PyDict_SetItemString(dict, counts[i].name, value))
			Py_CLEAR(dict);
		Py_XDECREF(value);
	}
	return dict;
}

PyObject *stats_watched(const struct snapshot *snapshot)
{
	PyObject *list = PyList_New(0);

	for (size_t i = 0; list && i < snapshot->nr_watched; i++) {
		double features[NR_FEATURES];

		model_features(&snapshot->activity[i], features);
		list = append(list, Py_BuildValue("k(dddd)d", snapshot->watched[i], features[0],
						  features[1], features[2], features[3],
						  model_predict(&snapshot->activity[i])));
	}
	return list;
}

/* No Python object is made under the lock: a finaliser could want the sampler stopped. */
PyObject *stats_temperatures(struct page_table *table)
{
	ARRAY(struct tier_range) known = { 0 };
	struct tier_range ranges[BLOCK_PAGES];
	bool fits = true;

	pthread_mutex_lock(&table->lock);
	for (size_t i = 0; fits && i < table->blocks.count; i++) {
		size_t count = block_ranges(table->blocks.items[i], false, ranges);

		for (size_t j = 0; fits && j < count; j++)
			fits = array_push(&known, ranges[j]);
	}
	pthread_mutex_unlock(&table->lock);

	PyObject *list = fits ? PyList_New(0) : PyErr_NoMemory();

	for (size_t i = 0; list && i < known.count; i++) {
		const struct tier_range *range = &known.items[i];

		list = append(list, Py_BuildValue("kki", range->start, range->start + range->length,
						  range->temperature));
	}
	free(known.items);
	return list;
}
