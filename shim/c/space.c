#include "shim/c/space.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#include "shim/c/tierobj/rewritten.h"

/* A refused reservation is halved down to this. A smaller heap has too few spans. */
#define MIN_HEAP_SIZE (8 * MIB)
#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE)

/* In a program with LeakSanitizer, which would otherwise miss the pointers in our mappings. */
__attribute__((weak, visibility("default"))) void __lsan_register_root_region(const void *start,
									      size_t size);

struct space space;
struct tobj_cc_space_ tobj_cc_space_;

static struct heap {
	pthread_mutex_t lock;
	uint64_t *taken;		     /* a bit for each unit of the extent */
	size_t extent, nr_taken, first_free; /* in units */
} heaps[NR_HEAPS] = { [0 ... NR_HEAPS - 1] = { .lock = PTHREAD_MUTEX_INITIALIZER } };

/* COLD may outgrow memory by far. Under an address-space limit, leave the program its share. */
static size_t wanted_heap_size(void)
{
	size_t size = 64 * GIB;
	struct sysinfo machine;
	struct rlimit limit;

	if (sysinfo(&machine) == 0)
		while (size < 8 * (machine.totalram + machine.totalswap) * machine.mem_unit &&
		       size < 8192 * GIB)
			size *= 2;
	if (getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY)
		size = MIN(size, limit.rlim_cur / (2 * NR_HEAPS));
	return size;
}

static bool try_to_reserve(size_t heap_size)
{
	size_t size = NR_HEAPS * heap_size;
	size_t map_size = roundup(size / UNIT_SIZE * sizeof(*space.map), space.page_size);
	size_t total = map_size + HUGE_PAGE_SIZE + size;
	char *start = mmap(NULL, total, PROT_NONE, ANONYMOUS, -1, 0);

	if (start == MAP_FAILED)
		return false;
	if (mprotect(start, map_size, PROT_READ) < 0) {
		munmap(start, total);
		return false;
	}
	madvise(start, total, MADV_NOHUGEPAGE);
	space.map = (struct span **)start;
	space.base = (char *)roundup((uintptr_t)start + map_size, HUGE_PAGE_SIZE);
	space.heap_size = heap_size;
	store_release(&space.size, size);
	store_relaxed(&tobj_cc_space_.start, (uintptr_t)space.base);
	store_release(&tobj_cc_space_.size, size);
	store_release(&tobj_cc_space_.guide_size, size);
	return true;
}

int space_reserve(void)
{
	space.page_size = sysconf(_SC_PAGESIZE);
	for (size_t size = wanted_heap_size(); size >= MIN_HEAP_SIZE; size /= 2)
		if (try_to_reserve(size - size % HUGE_PAGE_SIZE))
			return 0;
	return -ENOMEM;
}

size_t heap_extent(enum tobj_heap heap)
{
	return load_acquire(&heaps[heap].extent) * UNIT_SIZE;
}

size_t heap_taken_bytes(enum tobj_heap heap)
{
	return load_relaxed(&heaps[heap].nr_taken) * UNIT_SIZE;
}

static bool make_writable(void *start, size_t size)
{
	size_t offset = (uintptr_t)start % space.page_size;

	return mprotect((char *)start - offset, size + offset, PROT_READ | PROT_WRITE) == 0;
}

static bool grow(enum tobj_heap index, size_t nr_units)
{
	struct heap *heap = &heaps[index];
	size_t extent = roundup(nr_units, HUGE_PAGE_SIZE / UNIT_SIZE);
	size_t added = extent - heap->extent;
	size_t old_words = howmany(heap->extent, 64), words = howmany(extent, 64);
	char *end = heap_start(index) + heap->extent * UNIT_SIZE;

	if (extent > space.heap_size / UNIT_SIZE)
		return false;

	uint64_t *taken = reallocarray(heap->taken, words, sizeof(*taken));
	if (!taken)
		return false;
	memset(taken + old_words, 0, (words - old_words) * sizeof(*taken));
	heap->taken = taken;

	if (!make_writable(space_map_entry(end), added * sizeof(*space.map)) ||
	    !make_writable(end, added * UNIT_SIZE))
		return false;
	if (__lsan_register_root_region) {
		__lsan_register_root_region(space_map_entry(end), added * sizeof(*space.map));
		__lsan_register_root_region(end, added * UNIT_SIZE);
	}
	store_release(&heap->extent, extent);
	return true;
}

static bool is_taken(const struct heap *heap, size_t unit)
{
	return heap->taken[unit / 64] >> unit % 64 & 1;
}

/* The first unit of the lowest free run, which may reach beyond the extent. */
static size_t find_run(struct heap *heap, size_t nr_units)
{
	while (heap->first_free < heap->extent && is_taken(heap, heap->first_free))
		heap->first_free++;

	size_t start = heap->first_free;

	for (size_t unit = start; unit < heap->extent && unit < start + nr_units; unit++) {
		if (heap->taken[unit / 64] == UINT64_MAX)
			unit |= 63;
		if (is_taken(heap, unit))
			start = unit + 1;
	}
	return start;
}

static void flip_run(struct heap *heap, size_t start, size_t nr_units)
{
	for (size_t unit = start; unit < start + nr_units; unit++)
		heap->taken[unit / 64] ^= UINT64_C(1) << unit % 64;
}

char *space_take(enum tobj_heap index, size_t size)
{
	struct heap *heap = &heaps[index];
	size_t nr_units = size / UNIT_SIZE;

	pthread_mutex_lock(&heap->lock);
	size_t start = find_run(heap, nr_units);
	bool found = start + nr_units <= heap->extent;

	if (!found)
		found = grow(index, start + nr_units);
	if (found) {
		flip_run(heap, start, nr_units);
		add_relaxed(&heap->nr_taken, nr_units);
	}
	pthread_mutex_unlock(&heap->lock);
	return found ? heap_start(index) + start * UNIT_SIZE : NULL;
}

void space_give(char *start, size_t size)
{
	enum tobj_heap index = heap_of_address(start);
	struct heap *heap = &heaps[index];
	size_t unit = (start - heap_start(index)) / UNIT_SIZE;

	pthread_mutex_lock(&heap->lock);
	flip_run(heap, unit, size / UNIT_SIZE);
	add_relaxed(&heap->nr_taken, -(size / UNIT_SIZE));
	heap->first_free = MIN(heap->first_free, unit);
	pthread_mutex_unlock(&heap->lock);
}

bool space_has_room_below(const char *address, size_t size)
{
	enum tobj_heap index = heap_of_address(address);

	pthread_mutex_lock(&heaps[index].lock);
	size_t start = find_run(&heaps[index], size / UNIT_SIZE);
	pthread_mutex_unlock(&heaps[index].lock);
	return heap_start(index) + start * UNIT_SIZE < address;
}

int space_map_anonymous(char *start, size_t size)
{
	if (mmap(start, size, PROT_READ | PROT_WRITE, ANONYMOUS | MAP_FIXED, -1, 0) == MAP_FAILED)
		return -errno;
	madvise(start, size, MADV_NOHUGEPAGE);
	return 0;
}

void space_lock_all(void)
{
	for (int heap = 0; heap < NR_HEAPS; heap++)
		pthread_mutex_lock(&heaps[heap].lock);
}

void space_unlock_all(void)
{
	for (int heap = 0; heap < NR_HEAPS; heap++)
		pthread_mutex_unlock(&heaps[heap].lock);
}
