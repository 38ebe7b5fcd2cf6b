#include "tests/tierobj/support.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* No test fills more of a heap. */
#define INSPECTED_BYTES GIB

char last_message[512];

static void remember(const char *message)
{
	snprintf(last_message, sizeof(last_message), "%s", message);
}

int start_runtime(const char *cold_dir)
{
	setenv("TIERD_SOCKET", "/nonexistent/tierd.sock", 1);
	last_message[0] = '\0';
	return tobj_start_with(&(struct tobj_options){ .size = sizeof(struct tobj_options),
						       .window_ms = 20 * 60 * 1000,
						       .cold_dir = cold_dir ? cold_dir : "",
						       .log = remember });
}

int start_plain(unused_parameter void **state)
{
	return start_runtime(NULL);
}

int stop_runtime(unused_parameter void **state)
{
	tobj_stop();
	return 0;
}

void collect(int nr_windows)
{
	while (nr_windows--)
		assert_int_equal(tobj_collect(), 0);
}

struct tobj_stats get_stats(void)
{
	struct tobj_stats stats = { .size = sizeof(stats) };

	tobj_get_stats(&stats);
	return stats;
}

static unsigned char byte_at(size_t offset, uint64_t seed)
{
	return (seed >> 8 * (offset % 4)) + offset / 4 + 1;
}

void fill(void *object, size_t size, uint64_t seed)
{
	for (size_t i = 0; i < size; i++)
		((unsigned char *)object)[i] = byte_at(i, seed);
}

bool is_filled(const void *object, size_t size, uint64_t seed)
{
	for (size_t i = 0; i < size; i++)
		if (((const unsigned char *)object)[i] != byte_at(i, seed))
			return false;
	return true;
}

struct objects make_objects(size_t count, size_t size)
{
	struct objects objects = { calloc(count, sizeof(tobj_guide)), count, size };

	for (size_t i = 0; i < count; i++) {
		TOBJ_SCOPE;
		fill(tobj_alloc(&objects.guides[i], size), size, i);
	}
	return objects;
}

void free_objects(struct objects *objects)
{
	for (size_t i = 0; i < objects->count; i++)
		tobj_free(&objects->guides[i]);
	free(objects->guides);
	collect(1);
}

void use_every(const struct objects *objects, size_t step)
{
	TOBJ_SCOPE;
	for (size_t i = 0; i < objects->count; i += step)
		tobj_get(&objects->guides[i]);
}

bool holds(tobj_guide *guide, size_t size, uint64_t seed)
{
	TOBJ_SCOPE;
	return is_filled(tobj_get(guide), size, seed);
}

bool all_intact(const struct objects *objects)
{
	for (size_t i = 0; i < objects->count; i++)
		if (!tobj_is_empty(&objects->guides[i]) &&
		    !holds(&objects->guides[i], objects->size, i))
			return false;
	return true;
}

size_t count_in_heap(const struct objects *objects, enum tobj_heap heap)
{
	size_t count = 0;

	for (size_t i = 0; i < objects->count; i++)
		count += tobj_heap_of(&objects->guides[i]) == heap;
	return count;
}

size_t resident_bytes(enum tobj_heap heap)
{
	static unsigned char pages[INSPECTED_BYTES / 4096];
	size_t page_size = sysconf(_SC_PAGESIZE), bytes = 0;

	assert_int_equal(mincore((void *)get_stats().heaps[heap].start, INSPECTED_BYTES, pages), 0);
	for (size_t i = 0; i < INSPECTED_BYTES / page_size; i++)
		bytes += (pages[i] & 1) * page_size;
	return bytes;
}

#ifdef __SANITIZE_THREAD__
__attribute__((visibility("default"))) const char *__tsan_default_options(void);

/* The child of a fork() starts a collector of its own. */
const char *__tsan_default_options(void)
{
	return "die_after_fork=0";
}
#endif
