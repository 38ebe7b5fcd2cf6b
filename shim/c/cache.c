#include "shim/c/cache.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#include "shim/c/epoch.h"
#include "shim/c/hold.h"
#include "shim/c/sanitizer.h"

/*
 * A batch of freed slots is sealed at either limit. Larger batches touch the shared epoch less
 * often; smaller ones come back sooner, while the CPU still caches them.
 */
#define BATCH_SLOTS 64
#define BATCH_BYTES (64 * KIB)
/*
 * A thread keeps spare slots of each class up to both limits. More takes the class's lock less
 * often, but leaves more memory idle in every thread.
 */
#define BIN_SLOTS 128
#define BIN_BYTES (128 * KIB)
/* The classes up to 32 KiB. A larger object costs more to fill than its class's lock does. */
#define NR_BINS 128
/* Prefetching more of the next slot helps large objects, but evicts more of the program's data. */
#define PREFETCH_BYTES KIB
/*
 * Each time the backlog grows by this much, idle threads are fenced so that it can drain. Less
 * interrupts the running threads more often; more leaves more freed memory waiting.
 */
#define FENCE_BYTES MIB
/* For each batch that it seals. More drains the backlog sooner, and makes that one free slower. */
#define MAX_BATCHES_RECYCLED 3

/* Slots that were freed before an epoch began. */
struct batch {
	STAILQ_ENTRY(batch) link;
	uint64_t epoch;
	size_t count, bytes;
	char *slots[BATCH_SLOTS];
};

struct bin {
	uint32_t count, capacity;
	char *slots[];
};

struct cache {
	struct batch *open;   /* takes the slots that the thread frees */
	struct batch *sealed; /* the one before, which waits for its grace period */
	unsigned flushes;     /* requested_flushes when the thread last obeyed it */
	struct bin *bins[NR_BINS];
};

static __thread struct cache *own_cache;
static unsigned requested_flushes;

/* Batches that were not ready when their thread looked. Any thread may finish them. */
static struct {
	_Alignas(64) pthread_mutex_t lock;
	STAILQ_HEAD(, batch) batches;
	size_t bytes;
} backlog = { PTHREAD_MUTEX_INITIALIZER, STAILQ_HEAD_INITIALIZER(backlog.batches), 0 };

static struct cache *get_cache(void)
{
	if (!own_cache)
		own_cache = calloc(1, sizeof(*own_cache));
	return own_cache;
}

static struct bin *get_bin(struct cache *cache, unsigned size_class)
{
	if (!cache || size_class >= NR_BINS)
		return NULL;
	if (!cache->bins[size_class]) {
		size_t capacity = MIN(BIN_SLOTS, BIN_BYTES / class_size(size_class));
		struct bin *bin = malloc(sizeof(*bin) + capacity * sizeof(*bin->slots));

		if (bin)
			*bin = (struct bin){ .capacity = capacity };
		cache->bins[size_class] = bin;
	}
	return cache->bins[size_class];
}

static void flush_bins(struct cache *cache)
{
	for (size_t i = 0; i < NR_BINS; i++) {
		if (cache->bins[i])
			slots_give(cache->bins[i]->slots, cache->bins[i]->count);
		free(cache->bins[i]);
		cache->bins[i] = NULL;
	}
}

static void flush_if_requested(struct cache *cache)
{
	unsigned requested = load_relaxed(&requested_flushes);

	if (cache && cache->flushes != requested) {
		cache->flushes = requested;
		flush_bins(cache);
	}
}

static char *refill_and_take(unsigned size_class)
{
	char *slots[BIN_SLOTS / 4];

	flush_if_requested(get_cache());

	struct bin *bin = get_bin(own_cache, size_class);
	size_t count = slots_take(TOBJ_HEAP_NEW, size_class, slots, bin ? bin->capacity / 4 : 1);

	/* Reversed, so that they are used in the order of their addresses. */
	while (bin && count > 1)
		bin->slots[bin->count++] = slots[--count];
	return count ? slots[0] : NULL;
}

/* malloc() reuses a block while it is still cached; ours have waited out a grace period. */
static void prefetch_slot(const char *slot, size_t size)
{
	for (size_t offset = 0; offset < MIN(size, PREFETCH_BYTES); offset += 64)
		__builtin_prefetch(slot + offset, 1);
}

char *cache_take(unsigned size_class)
{
	struct bin *bin = own_cache && size_class < NR_BINS ? own_cache->bins[size_class] : NULL;

	if (!bin || !bin->count)
		return refill_and_take(size_class);
	if (bin->count > 1)
		prefetch_slot(bin->slots[bin->count - 2], class_size(size_class));
	return bin->slots[--bin->count];
}

/* Holes in HOT are reused too, or a window of updates would need the memory twice over. */
static bool keep_as_spare(struct cache *cache, char *slot)
{
	struct span *span = span_at(slot);
	bool reusable = span->heap != TOBJ_HEAP_COLD && !load_relaxed(&span->draining);
	struct bin *bin = reusable ? get_bin(cache, span->size_class) : NULL;

	poison(slot, span->slot_size);
	if (!bin || bin->count == bin->capacity)
		return false;
	bin->slots[bin->count++] = slot;
	return true;
}

void cache_give(char *slot)
{
	flush_if_requested(get_cache());
	if (!keep_as_spare(own_cache, slot))
		slots_give(&slot, 1);
}

static void recycle(struct cache *cache, struct batch *batch)
{
	size_t nr_unwanted = 0;

	for (size_t i = 0; i < batch->count; i++) {
		char *slot = batch->slots[i];

		if (!hold_keep_freed(slot) && !keep_as_spare(cache, slot))
			batch->slots[nr_unwanted++] = slot;
	}
	slots_give(batch->slots, nr_unwanted);
	free(batch);
}

/* Returns whether the backlog has grown by enough to call for a fence. */
static bool defer(struct batch *batch)
{
	cache_lock();
	size_t before = backlog.bytes, after = before + batch->bytes;

	STAILQ_INSERT_TAIL(&backlog.batches, batch, link);
	store_relaxed(&backlog.bytes, after);
	cache_unlock();
	return before / FENCE_BYTES != after / FENCE_BYTES;
}

static struct batch *take_ready_batch(enum epoch_effort effort)
{
	if (!load_relaxed(&backlog.bytes))
		return NULL;

	cache_lock();
	struct batch *batch = STAILQ_FIRST(&backlog.batches);

	if (batch && epoch_has_passed(batch->epoch, effort)) {
		STAILQ_REMOVE_HEAD(&backlog.batches, link);
		store_relaxed(&backlog.bytes, backlog.bytes - batch->bytes);
	} else {
		batch = NULL;
	}
	cache_unlock();
	return batch;
}

/* Finishing more batches than it adds, a thread keeps the backlog short at a bounded cost. */
static void help_with_backlog(struct cache *cache, enum epoch_effort effort)
{
	struct batch *batch;

	for (int i = 0; i < MAX_BATCHES_RECYCLED && (batch = take_ready_batch(effort)); i++)
		recycle(cache, batch);
}

/* Start the open batch's grace period, and recycle the previous batch if its own is over. */
static void seal(struct cache *cache)
{
	struct batch *previous = cache->sealed, *batch = cache->open;
	bool fence = false;

	flush_if_requested(cache);
	if (previous && epoch_has_passed(previous->epoch, EPOCH_LOOK))
		recycle(cache, previous);
	else if (previous)
		fence = defer(previous);

	batch->epoch = epoch_advance();
	cache->open = cache->sealed = NULL;
	/* A thread may now go idle for good, so it keeps nothing large to itself. */
	if (batch->bytes < 2 * BATCH_BYTES)
		cache->sealed = batch;
	else
		fence |= defer(batch);
	help_with_backlog(cache, fence ? EPOCH_FENCE : EPOCH_LOOK);
}

void cache_retire(char *slot, size_t size)
{
	struct cache *cache = get_cache();

	if (cache && !cache->open) {
		cache->open = malloc(sizeof(struct batch));
		if (cache->open)
			cache->open->count = cache->open->bytes = 0;
	}
	/* Without memory to note the slot in, the only safe course is never to reuse it. */
	if (!cache || !cache->open)
		return;

	struct batch *batch = cache->open;

	batch->slots[batch->count++] = slot;
	batch->bytes += size;
	if (batch->count == BATCH_SLOTS || batch->bytes >= BATCH_BYTES)
		seal(cache);
}

void cache_release_thread(void)
{
	struct cache *cache = own_cache;

	if (!cache)
		return;
	if (cache->open)
		seal(cache);
	if (cache->sealed)
		defer(cache->sealed);
	flush_bins(cache);
	free(cache);
	own_cache = NULL;
}

void cache_reclaim(void)
{
	/* Only what is there now, as busy threads may add batches for ever. */
	size_t budget = cache_deferred_bytes();
	struct batch *batch;

	while (budget && (batch = take_ready_batch(EPOCH_FENCE))) {
		budget = subtract_or_zero(budget, batch->bytes);
		recycle(NULL, batch);
	}
}

void cache_request_flush(void)
{
	add_relaxed(&requested_flushes, 1);
}

size_t cache_deferred_bytes(void)
{
	return load_relaxed(&backlog.bytes);
}

void cache_lock(void)
{
	pthread_mutex_lock(&backlog.lock);
}

void cache_unlock(void)
{
	pthread_mutex_unlock(&backlog.lock);
}
