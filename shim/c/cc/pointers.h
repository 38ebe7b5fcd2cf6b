/*
 * pointers.h - annotated pointers, whose words are either guides or exactly what was stored.
 *
 * A word is a guide only while it owns an object that can move. Anything else, be it NULL, an
 * integer, a pinned object or memory from malloc(), is kept as it is. So code that knows nothing
 * of the annotation can read the word once its object has been pinned.
 *
 * An integer may happen to look like a guide. The registry decides: a word is a guide if and only
 * if the entry of the slot that it names leads back to it. These calls need an open scope.
 */
#pragma once

#include "shim/c/span.h"

/* The slot that the word of this guide owns; without a span if the word is an ordinary value. */
struct slot pointer_read(const tobj_guide *guide, uint64_t *word);

/* Make the guide an owner if it can be one, and otherwise pin. Returns the word to store. */
uint64_t pointer_attach(tobj_guide *guide, const void *value, uint64_t tags);

/* Leave an ordinary pointer in place of a guide. Returns the word that it was, or else 0. */
uint64_t pointer_detach(tobj_guide *guide);
