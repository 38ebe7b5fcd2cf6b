#define Py_BUILD_CORE_MODULE
#include "frames.h"

#if PY_VERSION_HEX < 0x030b0000

#include <frameobject.h>

static int traverse_thread(const PyThreadState *thread, visitproc visit, void *arg)
{
	for (const PyFrameObject *frame = thread->frame; frame; frame = frame->f_back)
		for (int i = 0; !frame->f_gen && i < frame->f_code->co_nlocals; i++)
			Py_VISIT(frame->f_localsplus[i]);
	return 0;
}

#else

#if PY_VERSION_HEX >= 0x030e0000
#include <internal/pycore_interpframe.h>
#else
#include <internal/pycore_frame.h>
#endif

static _PyInterpreterFrame *innermost_frame(const PyThreadState *thread)
{
#if PY_VERSION_HEX >= 0x030d0000
	return thread->current_frame;
#else
	return thread->cframe->current_frame;
#endif
}

static int count_locals(_PyInterpreterFrame *frame)
{
#if PY_VERSION_HEX >= 0x030d0000
	return _PyFrame_GetCode(frame)->co_nlocals;
#else
	return frame->f_code->co_nlocals;
#endif
}

static PyObject *local_at(const _PyInterpreterFrame *frame, int index)
{
#if PY_VERSION_HEX >= 0x030e0000
	_PyStackRef local = frame->localsplus[index];

	if (PyStackRef_IsNull(local) || PyStackRef_IsTaggedInt(local))
		return NULL;
	return PyStackRef_AsPyObjectBorrow(local);
#else
	return frame->localsplus[index];
#endif
}

/* A generator is tracked, and leads to its own frame. */
static int traverse_thread(const PyThreadState *thread, visitproc visit, void *arg)
{
	for (_PyInterpreterFrame *frame = innermost_frame(thread); frame; frame = frame->previous) {
		if (frame->owner != FRAME_OWNED_BY_THREAD || _PyFrame_IsIncomplete(frame))
			continue;
		for (int i = 0; i < count_locals(frame); i++)
			Py_VISIT(local_at(frame, i));
	}
	return 0;
}

#endif

void frames_traverse(visitproc visit, void *argument)
{
	PyThreadState *thread = PyInterpreterState_ThreadHead(PyInterpreterState_Get());

	while (thread && !traverse_thread(thread, visit, argument))
		thread = PyThreadState_Next(thread);
}
