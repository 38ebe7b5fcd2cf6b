/* other_file.h - helpers that are compiled apart from their callers, and know of no annotation. */
#pragma once

#include <stddef.h>

struct slice {
	const char *start;
	size_t length;
};

struct shape {
	int kind;
	char *label;
};

extern size_t live_bytes;
extern const char *remembered;
extern void *(*allocate_hook)(size_t size);
extern void (*free_hook)(void *memory);

/* An allocator that counts the usable bytes that are in use. */
void *counted_malloc(size_t size);
char *counted_strdup(const char *text);
void *counted_realloc(void *memory, size_t size);
void counted_free(void *memory);

size_t count_letter(const char *text, char letter);
char *skip_spaces(char *text);
struct slice first_word(const char *text);
size_t slice_sum(struct slice slice);
void find_value(const char *line, struct slice *value);
int split(char *line, char **fields, int limit);
void remember(const char *text);
const char *first_set(int count, ...);
size_t apply(size_t (*function)(const char *), const char *text);
const char *string_at(const void *record, size_t offset);
void set_string_at(void *record, size_t offset, const char *text);
const char *label_of(const void *shape);
void copy_bytes(void *to, const void *from, size_t size);
void clear_bytes(void *memory, size_t size);
