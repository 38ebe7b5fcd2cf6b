/*
 * stress THREADS SECONDS MOVES - allocate, write, replace and free while the collector moves
 * objects as fast as it can, and check every read against what was last written.
 *
 * Runs for at least that long, and until that many objects have moved. Prints its counts as JSON.
 * Exits with 1 at the first lost write.
 */
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <tierobj.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/macros.h"

#define NR_OWN 64
#define NR_COUNTERS 1024
#define NR_SNAPSHOTS 1024
#define BURST 64
#define BURSTS_PER_WINDOW 4

/* Each word after the count is seed + its index. */
struct pattern {
	uint64_t seed, nr_words;
	uint64_t words[];
};

/* A guide that one thread uses, in memory that goes as soon as the guide is emptied. */
struct own {
	tobj_guide *guide;
	bool mapped;
	uint64_t seed;
};

struct worker {
	pthread_t thread;
	unsigned random;
	struct own own[NR_OWN];
	uint64_t operations, increments, replacements;
};

static tobj_guide counters[NR_COUNTERS];   /* all threads add to these in place */
static tobj_guide snapshots[NR_SNAPSHOTS]; /* and replace these, lock-free, by the next seed */
static bool finished;
static uint64_t windows;

static void require(bool condition, const char *what)
{
	if (!condition) {
		fprintf(stderr, "stress: %s\n", what);
		_exit(1);
	}
}

static unsigned below(struct worker *self, unsigned limit)
{
	return rand_r(&self->random) % limit;
}

/* Skewed, so that some objects are always hot and others go cold and come back. */
static unsigned pick(struct worker *self, unsigned limit)
{
	return below(self, 1 + below(self, 1 + below(self, limit)));
}

static size_t size_for(uint64_t nr_words)
{
	return sizeof(struct pattern) + nr_words * sizeof(uint64_t);
}

static struct pattern *write_pattern(struct pattern *object, uint64_t seed, uint64_t nr_words)
{
	require(object, "out of memory");
	*object = (struct pattern){ seed, nr_words };
	for (uint64_t i = 0; i < nr_words; i++)
		object->words[i] = seed + i;
	return object;
}

static void check_pattern(const struct pattern *object, uint64_t seed)
{
	require(object->seed == seed, "an object lost a write");
	for (uint64_t i = 0; i < object->nr_words; i++)
		require(object->words[i] == seed + i, "an object is torn");
}

static struct own new_guide(struct worker *self)
{
	if (below(self, 16))
		return (struct own){ .guide = calloc(1, sizeof(tobj_guide)) };
	return (struct own){ .guide = mmap(NULL, 4096, PROT_READ | PROT_WRITE,
					   MAP_PRIVATE | MAP_ANONYMOUS, -1, 0),
			     .mapped = true };
}

static void drop_guide(struct own *own)
{
	tobj_free(own->guide);
	if (own->mapped)
		munmap(own->guide, 4096);
	else
		free(own->guide);
	own->guide = NULL;
}

static void work_on_own(struct worker *self, struct own *own)
{
	uint64_t nr_words = below(self, 512) ? 16 * below(self, 8) : 10000;
	TOBJ_SCOPE;

	if (!own->guide) {
		*own = new_guide(self);
		write_pattern(tobj_alloc(own->guide, size_for(nr_words)), own->seed, nr_words);
		return;
	}
	if (below(self, 16) == 0) {
		drop_guide(own);
		return;
	}
	if (below(self, 16) == 0) {
		struct own moved = new_guide(self);

		tobj_move(moved.guide, own->guide);
		moved.seed = own->seed;
		drop_guide(own);
		*own = moved;
		return;
	}

	struct pattern *object = tobj_get(own->guide);

	check_pattern(object, own->seed);
	own->seed = rand_r(&self->random);
	if (below(self, 8))
		write_pattern(object, own->seed, object->nr_words);
	else if (below(self, 2))
		write_pattern(tobj_resize(own->guide, size_for(nr_words)), own->seed, nr_words);
	else
		tobj_replace(own->guide,
			     write_pattern(tobj_new(size_for(nr_words)), own->seed, nr_words));
}

static void add_to_counter(struct worker *self)
{
	TOBJ_SCOPE;
	uint64_t *counter = tobj_get(&counters[pick(self, NR_COUNTERS)]);

	if (below(self, 256) == 0)
		sched_yield();
	__atomic_add_fetch(counter, 1, __ATOMIC_RELAXED);
	self->increments++;
}

static void work_on_snapshot(struct worker *self)
{
	tobj_guide *guide = &snapshots[pick(self, NR_SNAPSHOTS)];
	TOBJ_SCOPE;
	struct pattern *old = tobj_get(guide), *next = NULL;

	check_pattern(old, old->seed);
	if (below(self, 4))
		return;
	do {
		if (!next)
			next = tobj_new(size_for(30));
		next = write_pattern(next, old->seed + 1, 30);
	} while (!tobj_compare_exchange(guide, (void **)&old, next));
	tobj_delete(old);
	self->replacements++;
}

/* Long enough that the collector stops waiting, with objects taken before and after it does. */
static void straggle(struct worker *self)
{
	struct pattern *taken[8];
	uint64_t seeds[8], *counts[8];
	TOBJ_SCOPE;

	for (size_t i = 0; i < ARRAY_SIZE(taken); i++) {
		taken[i] = tobj_get(&snapshots[pick(self, NR_SNAPSHOTS)]);
		seeds[i] = taken[i]->seed;
		counts[i] = tobj_get(&counters[below(self, NR_COUNTERS)]);
		usleep(80000);
	}
	for (size_t i = 0; i < ARRAY_SIZE(taken); i++) {
		check_pattern(taken[i], seeds[i]);
		__atomic_add_fetch(counts[i], 1, __ATOMIC_RELAXED);
		self->increments++;
	}
}

static struct worker *workers;
static int nr_threads;

/* The workers together take at most about a core, and wait if that starves the collector. */
static void rest(struct worker *self, int64_t worked_ns)
{
	usleep(below(self, 1 + 2 * nr_threads * worked_ns / 1000));
	while (self->operations / (3 * BURST * BURSTS_PER_WINDOW) >
		       __atomic_load_n(&windows, __ATOMIC_RELAXED) &&
	       !__atomic_load_n(&finished, __ATOMIC_RELAXED))
		usleep(below(self, 200000));
}

static void *work(void *argument)
{
	struct worker *self = argument;

	while (!__atomic_load_n(&finished, __ATOMIC_RELAXED)) {
		int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);

		for (int i = 0; i < BURST; i++) {
			work_on_own(self, &self->own[pick(self, NR_OWN)]);
			add_to_counter(self);
			work_on_snapshot(self);
		}
		self->operations += 3 * BURST;
		if (self == workers && below(self, 16) == 0)
			straggle(self);
		rest(self, clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns);
	}
	for (struct own *own = self->own; own < self->own + NR_OWN; own++) {
		TOBJ_SCOPE;

		if (own->guide) {
			check_pattern(tobj_get(own->guide), own->seed);
			drop_guide(own);
		}
	}
	return NULL;
}

static void create_shared_objects(void)
{
	TOBJ_SCOPE;

	for (int i = 0; i < NR_COUNTERS; i++)
		*(uint64_t *)tobj_alloc(&counters[i], 200) = 0;
	for (int i = 0; i < NR_SNAPSHOTS; i++)
		write_pattern(tobj_alloc(&snapshots[i], size_for(30)), 0, 30);
}

static void check_shared_objects(const struct worker *total)
{
	uint64_t increments = 0, replacements = 0;
	TOBJ_SCOPE;

	for (int i = 0; i < NR_COUNTERS; i++)
		increments += *(uint64_t *)tobj_get(&counters[i]);
	for (int i = 0; i < NR_SNAPSHOTS; i++)
		replacements += ((struct pattern *)tobj_get(&snapshots[i]))->seed;
	require(increments == total->increments, "an increment was lost");
	require(replacements == total->replacements, "a replacement was lost");
}

int main(int argc, char **argv)
{
	require(argc == 4, "usage: stress THREADS SECONDS MOVES");

	nr_threads = atoi(argv[1]);

	int64_t end_ms = monotonic_ms() + 1000 * atof(argv[2]);
	struct tobj_stats stats = { .size = sizeof(stats) };
	struct worker total = { 0 };

	/* No rate is too high, so objects go cold after one window. */
	require(tobj_start_with(&(struct tobj_options){ sizeof(struct tobj_options), .window_ms = 1,
							.promotion_target = 1e12 }) == 0,
		"cannot start");
	create_shared_objects();
	workers = calloc(nr_threads, sizeof(*workers));
	for (int i = 0; i < nr_threads; i++) {
		workers[i].random = i;
		require(!pthread_create(&workers[i].thread, NULL, work, &workers[i]), "no thread");
	}
	while (monotonic_ms() < end_ms ||
	       stats.promoted + stats.demoted < (uint64_t)atoll(argv[3])) {
		usleep(20000);
		tobj_get_stats(&stats);
		__atomic_store_n(&windows, stats.windows, __ATOMIC_RELAXED);
	}

	__atomic_store_n(&finished, true, __ATOMIC_RELAXED);
	for (int i = 0; i < nr_threads; i++) {
		pthread_join(workers[i].thread, NULL);
		total.operations += workers[i].operations;
		total.increments += workers[i].increments;
		total.replacements += workers[i].replacements;
	}
	check_shared_objects(&total);
	printf("{\"operations\": %lu, \"windows\": %lu, \"promoted\": %lu, \"demoted\": %lu, "
	       "\"compacted\": %lu, \"vetoed\": %lu, \"long_scopes\": %lu}\n",
	       total.operations, stats.windows, stats.promoted, stats.demoted, stats.compacted,
	       stats.vetoed, stats.long_scopes);
	free(workers);
	return 0;
}
