/* types.h - what a type says about addresses and guides. All types are canonical. */
#pragma once

#include "shim/compiler/tree.h"

#define WORD_BYTES ((long long)sizeof(void *))

CXType pointee_of(CXType type); /* or the element of an array; invalid for other types */
bool is_pointer(CXType type);
bool is_array(CXType type);
bool is_integer(CXType type);
bool is_unsigned(CXType type);
bool is_guide_type(CXType type);

/* A pointer to data, or an array, as libclang gives that type to a parameter declared as one. */
bool is_data_address(CXType type);

/* Whether the expression casts an address to an integer that holds all of it. */
bool is_address_as_word(struct node *expression);

/* Whether the type is such a thing, or has one among its fields or elements. */
bool holds_guides(CXType type);
bool holds_pointers(CXType type);

bool points_to_guide(CXType type);
bool points_to_holder(CXType type);
bool involves_guides(const struct node *node);

/* Where the type has guides and other pointers, in the form that <tierobj/rewritten.h> takes. */
const char *layout_of(CXType type);
