/* guide.h - operations on guides that only rewritten code needs. */
#pragma once

#include "shim/c/tierobj.h"

/* As tobj_move(), but returns the object that was displaced, loose. */
void *guide_transfer(tobj_guide *to, tobj_guide *from);

/* Take an object away from its guide, if it has one, and leave that dangling. */
void guide_loosen(void *object);
