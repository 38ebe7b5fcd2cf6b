/* frames.h - the local variables of running functions, to which no tracked object leads. */
#pragma once

#include <Python.h>

/* With the GIL. As tp_traverse, for every thread of the interpreter. */
void frames_traverse(visitproc visit, void *argument);
