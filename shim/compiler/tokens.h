/*
 * tokens.h - a preprocessed file as tokens, and edits to them.
 *
 * Whatever lies between tokens, line markers included, is kept. So the output has the same lines
 * as the input, and names the original source.
 */
#pragma once

#include <stdbool.h>
#include <stdio.h>

#include "common/vec.h"

/* What the annotations expand to. Long, so that other text fits in their place. */
#define MANAGED_MARKER "__tierobj_managed__"
#define LENDS_MARKER "__tierobj_lends_an_address_to_its_caller__"
#define BORROWS_MARKER "__tierobj_keeps_none_of_its_arguments__"

struct token {
	size_t offset, length;
	const char *file;
	unsigned line;
	bool in_library; /* a system header, or ours */

	struct node *declaration; /* of the name that is declared here */
	bool parsed;		  /* some node of the tree lies at this name */

	char *before, *replacement, *after;
};

struct text {
	char *bytes;
	size_t size;
	VEC(struct token) tokens; /* ends with two empty ones */
	bool edited;
};

/* Takes over the bytes, which end in NUL. Files under library_path count as in_library. */
void text_scan(struct text *text, char *bytes, size_t size, const char *library_path);

/* The first token that starts at or after the offset. */
struct token *token_at(const struct text *text, size_t offset);

/* Whether the token is one of the words, which are separated by spaces. */
bool token_is(const struct text *text, const struct token *token, const char *words);
bool tokens_equal(const struct text *text, const struct token *a, const struct token *b);
bool token_is_name(const struct text *text, const struct token *token);

/* Whether a #pragma stands between the token and the one before it. */
bool token_follows_pragma(const struct text *text, const struct token *token, const char *pragma);

/* The bracket that closes this one. */
struct token *token_closing(const struct text *text, struct token *opening);

/* The tokens from first to last as they were written, on one line and without annotations. */
char *text_between(const struct text *text, const struct token *first, const struct token *last);

/* Later calls go inside what earlier ones put around the same tokens. Strings are copied. */
void text_wrap(struct text *text, struct token *first, struct token *last, const char *before,
	       const char *after);
void text_replace(struct text *text, struct token *token, const char *replacement);

/* The first writes for the compiler. The second is for people, and leaves out system headers. */
void text_write(const struct text *text, FILE *out);
void text_print(const struct text *text, FILE *out);
