/*
 * guides.h - recognising guides and the ways in which code uses them.
 *
 * A guide is an annotated pointer in memory. A holder is a struct or an array with guides in it.
 */
#pragma once

#include "shim/compiler/places.h"

/* Whether the expression designates a guide. An annotated parameter is an ordinary pointer. */
bool is_guide(const struct unit *unit, struct node *node);

enum use {
	USE_READ,
	USE_NULL_TEST,
	USE_STORE,
	USE_ADDRESS,
	USE_COPY,     /* straight into another guide */
	USE_IN_PLACE, /* as an ordinary pointer, which pins its object */
};

enum use use_of(const struct unit *unit, struct node *guide);
bool is_null_test(const struct unit *unit, struct node *value);

/* The guide that a node assigns to; otherwise NULL. */
struct node *assigned_guide(const struct unit *unit, struct node *node);

/* Whether the node reads or assigns a whole struct that holds guides. */
bool reads_holder(const struct unit *unit, struct node *node);
bool assigns_holder(const struct unit *unit, struct node *node);
/* An assignment of one that is too large to go by way of the stack. */
bool copies_holder(const struct unit *unit, struct node *node);

/* A local variable whose guides can be forgotten when it goes, and so may own objects. */
bool can_declare_holder(const struct unit *unit, struct node *variable);
bool is_declared_holder(const struct unit *unit, struct node *variable);

/* An atomic built-in on a guide. Operands are numbered from the guide's address, which is 0. */
struct atomic {
	const char *names, *helper;
	unsigned nr_operands; /* the rest are memory orders */
	unsigned object;      /* the value to store, or its address */
	unsigned result;      /* where the value that was found goes */
	bool gives_pointer;
};

bool is_atomic_operation(const struct unit *unit, struct node *node);

/* NULL unless the node is one that loads, stores or exchanges a guide. */
const struct atomic *atomic_of(const struct unit *unit, struct node *node);
struct node *atomic_operand(struct node *node, unsigned index);
