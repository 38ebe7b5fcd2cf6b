/* support.h - what the runtime's unit tests share. They see only <tierobj.h> and the kernel. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <tierobj.h>

#include <cmocka.h>

#include "common/macros.h"

#define TEST(name) static void name(unused_parameter void **state)

/* Enough for a new object to reach COLD at the highest threshold. */
#define WINDOWS_TO_COLD 34

/* What the runtime logged last. */
extern char last_message[512];

/* Start with windows that end only in tobj_collect(), and without tierd. */
int start_runtime(const char *cold_dir);
int start_plain(void **state);
int stop_runtime(void **state);

void collect(int nr_windows);
struct tobj_stats get_stats(void);

/* Contents that depend on the seed at every byte. */
void fill(void *object, size_t size, uint64_t seed);
bool is_filled(const void *object, size_t size, uint64_t seed);

struct objects {
	tobj_guide *guides;
	size_t count, size;
};

/* Object i is filled with seed i. */
struct objects make_objects(size_t count, size_t size);
void free_objects(struct objects *objects);
void use_every(const struct objects *objects, size_t step);
bool holds(tobj_guide *guide, size_t size, uint64_t seed);
bool all_intact(const struct objects *objects);
size_t count_in_heap(const struct objects *objects, enum tobj_heap heap);

/* The kernel's count of the heap's pages in memory, page cache included, in bytes. */
size_t resident_bytes(enum tobj_heap heap);
