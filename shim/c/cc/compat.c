/*
 * compat.c - entry points for programs that the first release of tierobj-cc built.
 *
 * In such a program an annotated pointer is always a guide, whatever it points to.
 */
#include <string.h>

#include "shim/c/guide.h"
#include "shim/c/tierobj/rewritten.h"

void tobj_cc_free_holder_(void *memory)
{
	tobj_cc_free_(memory);
}

void *tobj_cc_memset_(void *memory, int byte, size_t size)
{
	tobj_cc_overwrite_(memory, size);
	return memset(memory, byte, size);
}

void *tobj_cc_exchange_(volatile void *guide, const volatile void *object)
{
	return tobj_exchange((tobj_guide *)guide, (void *)object);
}

int tobj_cc_cas_(volatile void *guide, void *expected, const volatile void *object)
{
	return tobj_compare_exchange((tobj_guide *)guide, expected, (void *)object);
}

void tobj_cc_transfer_(volatile void *to, volatile void *from)
{
	guide_transfer((tobj_guide *)to, (tobj_guide *)from);
}

void tobj_cc_claim_(const volatile void *holder, size_t offset)
{
	tobj_guide *guide = (tobj_guide *)((char *)holder + offset);

	tobj_exchange(guide, word_address(load_relaxed(&guide->word_)));
}
