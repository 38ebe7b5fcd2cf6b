/* guides.h - recognising guides, what holds them, and the ways in which code uses them. */
#pragma once

#include "shim/compiler/tree.h"

CXType pointee_of(CXType type); /* or the element of an array; invalid for other types */
bool is_pointer(CXType type);
bool is_array(CXType type);
bool is_guide_type(CXType type);

/* Whether the type is a guide, or has one among its fields or elements. */
bool holds_guides(CXType type);
bool points_to_holder(CXType type);

/* Adds the offset of each guide in the type. Returns false if there are too many. */
typedef VEC(size_t) offset_list;
bool list_guides(CXType type, size_t base, offset_list *offsets);

/* Whether the expression designates a guide. An annotated parameter is an ordinary pointer. */
bool is_guide(const struct unit *unit, struct node *node);

enum use {
	USE_READ,
	USE_NULL_TEST,
	USE_STORE,
	USE_ADDRESS,
	USE_ARITHMETIC,
	USE_ASSEMBLY,
	/* Reads that the next statement follows by overwriting the guide or freeing its holder. */
	USE_TAKE,
	USE_TRANSFER, /* straight into another guide */
};

enum use use_of(const struct unit *unit, struct node *guide);

/* The guide that a node assigns to; otherwise NULL. */
struct node *assigned_guide(const struct unit *unit, struct node *node);

/* An atomic built-in on a guide. Operands are numbered from the guide's address, which is 0. */
struct atomic {
	const char *names, *helper;
	unsigned nr_operands; /* the rest are memory orders */
	unsigned object, expected, result;
	bool object_by_address, expected_by_address, gives_pointer, exchanges;
};

/* NULL if the node is no atomic built-in on a guide. Unsupported ones have no helper. */
const struct atomic *atomic_of(const struct unit *unit, struct node *node);
struct node *atomic_operand(struct node *node, unsigned index);

/* Sets initialises_guide under an initialiser. Returns an element whose place is unclear. */
struct node *match_initialiser(const struct unit *unit, struct node *initialiser, CXType type);
bool sets_a_guide(const struct unit *unit, struct node *initialiser);
