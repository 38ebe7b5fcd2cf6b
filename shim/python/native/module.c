/* module.c - tierd._native. The package checks the arguments. */
#define PY_SSIZE_T_CLEAN
#include "control.h"
#include "gil.h"
#include "stats.h"

static bool follows_interpreter;

static PyObject *replace_sampler(struct sampler *fresh)
{
	errno = -control_replace(fresh);
	return errno ? PyErr_SetFromErrno(PyExc_OSError) : Py_NewRef(Py_None);
}

/* A host may finalise the interpreter, and initialise another. */
static void forget_interpreter(void)
{
	collector_forget();
	gil_forget_main_thread();
	follows_interpreter = false;
}

static bool follow_interpreter(void)
{
	if (!collector_init())
		return false;
	gil_watch_main_thread();
	if (!follows_interpreter)
		follows_interpreter = !Py_AtExit(forget_interpreter);
	return true;
}

static PyObject *start(unused_parameter PyObject *module, PyObject *arguments)
{
	struct settings settings = { 0 };
	const char *nodes, *class_name, *policy;
	Py_ssize_t nodes_size;

	if (!PyArg_ParseTuple(arguments, "y#KLdIsspp", &nodes, &nodes_size,
			      &settings.pressure_bytes, &settings.interval_ns, &settings.overhead,
			      &settings.sources, &class_name, &policy, &settings.freezes,
			      &settings.grades))
		return NULL;
	if (sysconf(_SC_PAGESIZE) != PAGE_BYTES)
		return PyErr_Format(PyExc_RuntimeError, "tierd needs a kernel with 4 KiB pages");
	settings.sees_objects = PyInterpreterState_Get() == PyInterpreterState_Main();
	if (settings.sees_objects && !follow_interpreter())
		return NULL;
	settings.nr_slow_nodes = MIN(nodes_size / sizeof(uint32_t), MAX_NODES);
	memcpy(settings.slow_nodes, nodes, settings.nr_slow_nodes * sizeof(uint32_t));
	snprintf(settings.class_name, sizeof(settings.class_name), "%s", class_name);
	snprintf(settings.policy, sizeof(settings.policy), "%s", policy);

	struct sampler *fresh = sampler_new(&settings, NULL);

	return fresh ? replace_sampler(fresh) : PyErr_NoMemory();
}

static PyObject *end(unused_parameter PyObject *module, unused_parameter PyObject *none)
{
	return control_sampler() ? replace_sampler(NULL) : Py_NewRef(Py_None);
}

static PyObject *before_fork(unused_parameter PyObject *module, unused_parameter PyObject *none)
{
	control_before_fork();
	Py_RETURN_NONE;
}

static PyObject *after_fork_in_parent(unused_parameter PyObject *module,
				      unused_parameter PyObject *none)
{
	control_after_fork_in_parent();
	Py_RETURN_NONE;
}

static PyObject *after_fork_in_child(unused_parameter PyObject *module,
				     unused_parameter PyObject *none)
{
	control_after_fork_in_child();
	Py_RETURN_NONE;
}

static struct snapshot take_snapshot(void)
{
	struct sampler *sampler = control_sampler();
	struct snapshot snapshot = { 0 };

	for (size_t i = 0; i < NR_SOURCES; i++)
		snapshot.sources[i] = SOURCE_OFF;
	if (sampler) {
		pthread_mutex_lock(&sampler->snapshot_lock);
		snapshot = sampler->snapshot;
		pthread_mutex_unlock(&sampler->snapshot_lock);
	}
	return snapshot;
}

static PyObject *stats(unused_parameter PyObject *module, unused_parameter PyObject *none)
{
	PyObject *started = control_sampler() ? Py_True : Py_False;
	struct snapshot snapshot = take_snapshot();
	PyObject *dict = stats_as_dict(&snapshot);

	if (dict && PyDict_SetItemString(dict, "started", started))
		Py_CLEAR(dict);
	return dict;
}

static PyObject *watched(unused_parameter PyObject *module, unused_parameter PyObject *none)
{
	struct snapshot snapshot = take_snapshot();

	return stats_watched(&snapshot);
}

static PyObject *temperatures(unused_parameter PyObject *module, unused_parameter PyObject *none)
{
	struct sampler *sampler = control_sampler();

	return sampler ? stats_temperatures(&sampler->table) : PyList_New(0);
}

static PyObject *source_names(unused_parameter PyObject *module, unused_parameter PyObject *none)
{
	return stats_source_names();
}

static PyMethodDef methods[] = {
	{ "start", start, METH_VARARGS, NULL },
	{ "end", end, METH_NOARGS, NULL },
	{ "before_fork", before_fork, METH_NOARGS, NULL },
	{ "after_fork_in_parent", after_fork_in_parent, METH_NOARGS, NULL },
	{ "after_fork_in_child", after_fork_in_child, METH_NOARGS, NULL },
	{ "stats", stats, METH_NOARGS, NULL },
	{ "watched", watched, METH_NOARGS, NULL },
	{ "temperatures", temperatures, METH_NOARGS, NULL },
	{ "source_names", source_names, METH_NOARGS, NULL },
	{ NULL, NULL, 0, NULL },
};

static struct PyModuleDef definition = {
	.m_base = PyModuleDef_HEAD_INIT,
	.m_name = "tierd._native",
	.m_methods = methods,
};

PyMODINIT_FUNC PyInit__native(void);

PyMODINIT_FUNC PyInit__native(void)
{
	return PyModuleDef_Init(&definition);
}
