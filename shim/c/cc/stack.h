/*
 * stack.h - annotated pointers on a thread's own stack.
 *
 * One owns an object only if it has been declared, so that something will forget it when its
 * frame goes. Any other, as in alloca() memory, pins what it is given.
 */
#pragma once

#include "shim/c/word.h"

bool stack_contains(const void *address);
void stack_note_holder(const void *holder);

/* Forget the declared ones below an address, whose frames went without cleaning up. */
void stack_forget_holders(uintptr_t below);
