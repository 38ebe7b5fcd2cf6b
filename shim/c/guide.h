/* guide.h - the steps that the calls on guides share with those for rewritten code. */
#pragma once

#include "shim/c/span.h"

/* Record an access to a guide that held this word. If it returns false, read the guide again. */
bool guide_try_access(tobj_guide *guide, uint64_t word);

/*
 * Call this before a guide takes an object. It puts the guide on the guide map, and pins any object
 * that the guide itself lies in. Returns false if the guide cannot own an object.
 */
bool guide_prepare(tobj_guide *guide);

/* The word to store in a guide that takes this object. */
uint64_t word_to_publish(const void *object, uint64_t tags);

/* Stops the program unless the address is the start of an object. */
struct slot slot_to_free(void *object);

/* As tobj_move(), but returns the object that was displaced, loose. */
void *guide_transfer(tobj_guide *to, tobj_guide *from);
