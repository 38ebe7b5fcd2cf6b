/* earlier_calls.c - what programs call that an earlier tierobj-cc built. All their words have tags.
 */
#include <string.h>

#include "shim/c/guide.h"
#include "shim/c/tierobj/rewritten.h"

TOBJ_API void tobj_cc_free_holder_(void *memory);
TOBJ_API void *tobj_cc_memset_(void *memory, int byte, size_t size);
TOBJ_API void *tobj_cc_exchange_(tobj_guide *guide, void *object);
TOBJ_API int tobj_cc_cas_(tobj_guide *guide, void **expected, void *object);
TOBJ_API void tobj_cc_transfer_(tobj_guide *to, tobj_guide *from);
TOBJ_API void tobj_cc_claim_(char *holder, size_t offset);

void tobj_cc_free_holder_(void *memory)
{
	tobj_cc_free_(memory);
}

void *tobj_cc_memset_(void *memory, int byte, size_t size)
{
	tobj_cc_overwrite_(memory, size);
	return memset(memory, byte, size);
}

void *tobj_cc_exchange_(tobj_guide *guide, void *object)
{
	return tobj_exchange(guide, object);
}

int tobj_cc_cas_(tobj_guide *guide, void **expected, void *object)
{
	return tobj_compare_exchange(guide, expected, object);
}

void tobj_cc_transfer_(tobj_guide *to, tobj_guide *from)
{
	guide_transfer(to, from);
}

void tobj_cc_claim_(char *holder, size_t offset)
{
	tobj_guide *guide = (tobj_guide *)(holder + offset);

	tobj_exchange(guide, word_address(load_relaxed(&guide->word_)));
}
