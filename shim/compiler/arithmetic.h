/*
 * arithmetic.h - operators whose result depends on where two objects lie.
 *
 * Within one object, a difference or an order of addresses is the same wherever the object is.
 * Between two objects it is not, and programs keep such results: a relative pointer, a cursor that
 * is adjusted after realloc(), a table that is sorted by address. A check at run time tells the two
 * cases apart, and in the second pins both objects.
 */
#pragma once

#include "shim/compiler/edits.h"

void check_arithmetic(struct rewriter *rewriter, struct node *node);
