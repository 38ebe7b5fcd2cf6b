/* names.h - names as people type them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Equal but for letter case, and for '_' in place of '-'. */
bool names_match(const char *a, const char *b);

/* Rewrite in lower case with '-' for '_'. */
void name_normalise(char *name);

/* The edit distance, except that a prefix of three or more letters counts as one edit away. */
size_t names_distance(const char *given, const char *name);

/*
 * Finds the nearest of the names offered, for "did you mean". Set `given` and leave the rest zero.
 */
struct suggester {
	const char *given, *nearest;
	size_t distance;
	char choices[160];
};

void suggester_offer(struct suggester *suggester, const char *name);

/* "unknown class 'x'; did you mean 'y'?", or with the choices if none is near. */
void suggester_explain(const struct suggester *suggester, const char *kind, char *message,
		       size_t size);
