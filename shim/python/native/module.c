/*
 * module.c - tierd._native. The package checks the arguments.
 *
 * `control` orders starts, stops and forks. It is taken only without the GIL, and no Python code
 * runs while it is held, so that signal handlers and finalisers may call any of these functions.
 * The `sampler` pointer changes only under both, and may be read under either.
 */
#define PY_SSIZE_T_CLEAN
#include "runner.h"
#include "stats.h"

enum {
	MAX_DEFERRALS = 10000
};

static pthread_mutex_t control = PTHREAD_MUTEX_INITIALIZER;
static struct sampler *sampler;
static struct runner runner;
static pid_t owner;
static unsigned forks_under_way, deferrals;

/* In a child, the thread is gone and the lock may belong to a thread that is gone too. */
static struct sampler *take_inheritance(void)
{
	if (owner == getpid())
		return NULL;
	owner = getpid();
	pthread_mutex_init(&control, NULL);
	runner.running = false;
	forks_under_way = 0;
	return take_pointer(sampler);
}

/* Called with the GIL, and returns with it, the lock held and the thread stopped. */
static void halt(void)
{
	struct sampler *inherited = take_inheritance();

	if (inherited)
		sampler_free(inherited, true);

	PyThreadState *self = PyEval_SaveThread();

	pthread_mutex_lock(&control);
	runner_stop(&runner);
	PyEval_RestoreThread(self);
}

/* The reverse. Gives 0 or a negative errno. */
static int proceed(void)
{
	bool runs = sampler && !forks_under_way && Py_IsInitialized();
	PyThreadState *self = PyEval_SaveThread();
	int error = runs ? runner_start(&runner, sampler) : 0;

	pthread_mutex_unlock(&control);
	PyEval_RestoreThread(self);
	return error;
}

static PyObject *replace_sampler(struct sampler *fresh)
{
	halt();
	if (sampler)
		sampler_free(sampler, false);
	sampler = fresh;
	errno = -proceed();
	return errno ? PyErr_SetFromErrno(PyExc_OSError) : Py_NewRef(Py_None);
}

static PyObject *start(unused_parameter PyObject *module, PyObject *arguments)
{
	struct settings settings = { 0 };
	const char *nodes, *class_name, *policy;
	Py_ssize_t nodes_size;

	if (!PyArg_ParseTuple(arguments, "y#KLdIssp", &nodes, &nodes_size, &settings.pressure_bytes,
			      &settings.interval_ns, &settings.overhead, &settings.sources,
			      &class_name, &policy, &settings.freezes))
		return NULL;
	if (PyInterpreterState_Get() != PyInterpreterState_Main())
		return PyErr_Format(PyExc_RuntimeError, "tierd runs only in the main interpreter");
	if (sysconf(_SC_PAGESIZE) != PAGE_BYTES)
		return PyErr_Format(PyExc_RuntimeError, "tierd needs a kernel with 4 KiB pages");
	if (!collector_init())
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
	return sampler ? replace_sampler(NULL) : Py_NewRef(Py_None);
}

static _Thread_local bool counted_in_forks;

static PyObject *before_fork(unused_parameter PyObject *module, unused_parameter PyObject *none)
{
	if (sampler && !counted_in_forks) {
		halt();
		forks_under_way++;
		counted_in_forks = true;
		pthread_mutex_unlock(&control);
	}
	Py_RETURN_NONE;
}

static void resume_after_fork(void)
{
	halt();
	forks_under_way -= forks_under_way > 0;
	proceed();
}

/*
 * From 3.12 fork() warns if it then finds a second thread, and may look after running its hooks.
 * So the thread comes back from a pending call, once the frame that forked is running again.
 */
static int resume_in_frame(void *frame)
{
	if (PyEval_GetFrame() == frame || ++deferrals > MAX_DEFERRALS ||
	    Py_AddPendingCall(resume_in_frame, frame))
		resume_after_fork();
	return 0;
}

static PyObject *after_fork_in_parent(unused_parameter PyObject *module,
				      unused_parameter PyObject *none)
{
	bool would_warn = PY_VERSION_HEX >= 0x030c0000 && gettid() == getpid();

	if (!counted_in_forks)
		Py_RETURN_NONE;
	counted_in_forks = false;
	deferrals = 0;
	if (!would_warn || Py_AddPendingCall(resume_in_frame, PyEval_GetFrame()))
		resume_after_fork();
	Py_RETURN_NONE;
}

static PyObject *after_fork_in_child(unused_parameter PyObject *module,
				     unused_parameter PyObject *none)
{
	struct sampler *inherited = take_inheritance();

	counted_in_forks = false;
	if (!inherited)
		Py_RETURN_NONE;

	struct sampler *fresh = sampler_new(&inherited->settings, inherited);

	sampler_free(inherited, true);
	return replace_sampler(fresh);
}

static bool is_started(void)
{
	return sampler && owner == getpid();
}

static struct snapshot take_snapshot(void)
{
	struct snapshot snapshot = { 0 };

	for (size_t i = 0; i < NR_SOURCES; i++)
		snapshot.sources[i] = SOURCE_OFF;
	if (is_started()) {
		pthread_mutex_lock(&sampler->snapshot_lock);
		snapshot = sampler->snapshot;
		pthread_mutex_unlock(&sampler->snapshot_lock);
	}
	return snapshot;
}

static PyObject *stats(unused_parameter PyObject *module, unused_parameter PyObject *none)
{
	PyObject *started = is_started() ? Py_True : Py_False;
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
	return is_started() ? stats_temperatures(&sampler->table) : PyList_New(0);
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
