/* places.h - expressions that designate memory: variables, members, elements and `*pointer`. */
#pragma once

#include "shim/compiler/types.h"

bool is_place(const struct unit *unit, struct node *node);

/* A place that is an array, and so stands for its own address. */
bool is_array_place(const struct unit *unit, struct node *node);

/* The operand of the `*`, `->` or `[]` that the node is; otherwise NULL. */
struct node *pointer_under(const struct unit *unit, struct node *place);

/* The largest thing that the place is a part of, without following a pointer. */
struct node *base_of(const struct unit *unit, struct node *place);

/* False for a part of a value, such as a member of a struct that a function has returned. */
bool is_lvalue(const struct unit *unit, struct node *place);

/* The place whose address the expression is, as in `&x` or an array; otherwise NULL. */
struct node *place_at(const struct unit *unit, struct node *address);

bool is_address_taken(const struct unit *unit, struct node *place);
bool is_assigned(const struct unit *unit, struct node *place);

/* Whether a `.` follows, so that only a part of the place is meant. */
bool has_member_taken(struct node *place);

/* The union that the node is directly a member of, past anonymous structs; otherwise invalid. */
CXType union_of_member(const struct node *node);
