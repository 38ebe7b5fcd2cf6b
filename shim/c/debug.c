/* debug.c - the checks of a program that is built with TIEROBJ_DEBUG. */
#include "shim/c/log.h"
#include "shim/c/span.h"

void tobj_check_leave_(const char *file, int line)
{
	if (!tobj_self_.depth)
		log_abort("%s:%d: tobj_leave without tobj_enter", file, line);
}

void tobj_check_get_(const tobj_guide *guide, const char *file, int line)
{
	if (!tobj_self_.depth)
		log_abort("%s:%d: tobj_get outside a scope", file, line);
	if ((uintptr_t)guide % sizeof(*guide))
		log_abort("%s:%d: tobj_get on a misaligned guide", file, line);

	char *object = tobj_touch_((tobj_guide *)guide);
	struct slot slot = slot_at(object);
	uintptr_t owner = slot.span ? load_acquire(slot.owner) : SLOT_FREE;

	/* Another thread may be replacing the object, but it changes the guide first. */
	if (!space_contains(object) || owner == (uintptr_t)guide || is_pinned(owner) ||
	    owner == SLOT_LOOSE || word_address(load_acquire(&guide->word_)) != object)
		return;
	if (is_guide(owner))
		log_abort("%s:%d: tobj_get on a copy of the guide at %p; use tobj_move", file, line,
			  (void *)owner);
	log_abort("%s:%d: tobj_get on a guide whose object was freed, or on a copy of a guide",
		  file, line);
}
