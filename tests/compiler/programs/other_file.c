#include "other_file.h"

#include <malloc.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

size_t live_bytes;
const char *remembered;
void *(*allocate_hook)(size_t size) = malloc;
void (*free_hook)(void *memory) = free;

void *counted_malloc(size_t size)
{
	void *memory = allocate_hook(size);

	if (!memory)
		abort();
	live_bytes += malloc_usable_size(memory);
	return memory;
}

char *counted_strdup(const char *text)
{
	size_t size = strlen(text) + 1;

	return memcpy(counted_malloc(size), text, size);
}

void *counted_realloc(void *memory, size_t size)
{
	live_bytes -= malloc_usable_size(memory);
	memory = realloc(memory, size);
	live_bytes += malloc_usable_size(memory);
	return memory;
}

void counted_free(void *memory)
{
	live_bytes -= malloc_usable_size(memory);
	free_hook(memory);
}

size_t count_letter(const char *text, char letter)
{
	size_t count = 0;

	while ((text = strchr(text, letter)))
		count++, text++;
	return count;
}

char *skip_spaces(char *text)
{
	return text + strspn(text, " ");
}

struct slice first_word(const char *text)
{
	return (struct slice){ text, strcspn(text, " ") };
}

size_t slice_sum(struct slice slice)
{
	size_t sum = 0;

	while (slice.length--)
		sum += (unsigned char)*slice.start++;
	return sum;
}

void find_value(const char *line, struct slice *value)
{
	value->start = strchr(line, '=') + 1;
	value->length = strlen(value->start);
}

int split(char *line, char **fields, int limit)
{
	int count = 0;

	while (line && count < limit)
		fields[count++] = strsep(&line, ",");
	return count;
}

void remember(const char *text)
{
	remembered = text;
}

const char *first_set(int count, ...)
{
	const char *found = NULL;
	va_list choices;

	va_start(choices, count);
	while (count-- && !found)
		found = va_arg(choices, const char *);
	va_end(choices);
	return found;
}

size_t apply(size_t (*function)(const char *), const char *text)
{
	return function(text);
}

const char *string_at(const void *record, size_t offset)
{
	return *(char *const *)((const char *)record + offset);
}

void set_string_at(void *record, size_t offset, const char *text)
{
	char **place = (char **)((char *)record + offset);

	free(*place);
	*place = strdup(text);
}

const char *label_of(const void *shape)
{
	return ((const struct shape *)shape)->label;
}

void copy_bytes(void *to, const void *from, size_t size)
{
	memcpy(to, from, size);
}

void clear_bytes(void *memory, size_t size)
{
	memset(memory, 0, size);
}
