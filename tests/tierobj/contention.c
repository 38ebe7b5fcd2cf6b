/*
 * contention STRUCTURE - threads race for the same keys of one of the example store's structures.
 *
 * Every value names its key throughout, so a torn, stale or misplaced one shows. Of each three
 * neighbouring keys, all threads put and remove the first; they only put the second, which must
 * then never be missed; and the third has one writer, who knows what it must hold.
 */
#include <err.h>
#include <pthread.h>
#include <stdatomic.h>
#include <tierobj.h>

#include "shim/c/examples/store/store.h"

enum {
	NR_THREADS = 4,
	NR_GROUPS = 4096,
	NR_BUSY_GROUPS = 8,
	NR_STEPS = 30000,
	STEPS_PER_WINDOW = 1500,
	MIN_MOVES = 1000,
	NR_WORDS = 12
};

static const struct structure *structure;
static void *store;
static atomic_bool was_put[NR_GROUPS];
static uint64_t own_stamps[NR_GROUPS]; /* 0 while the key is absent */

struct reading {
	uint64_t key, stamp;
};

static void put(uint64_t key, uint64_t stamp)
{
	uint64_t words[NR_WORDS] = { stamp };

	for (int i = 1; i < NR_WORDS; i++)
		words[i] = mix(key + i) ^ stamp;
	structure->put(store, key, words, sizeof(words));
}

static void check_value(const struct value *value, void *context)
{
	struct reading *reading = context;
	uint64_t words[NR_WORDS];

	memcpy(words, value->bytes, sizeof(words));
	reading->stamp = words[0];
	for (int i = 1; i < NR_WORDS; i++)
		if (value->size != sizeof(words) || words[i] != (mix(reading->key + i) ^ words[0]))
			errx(1, "key %lx has a damaged value, or another's", reading->key);
}

static uint64_t stamp_of(uint64_t key)
{
	struct reading reading = { key, 0 };

	structure->get(store, key, check_value, &reading);
	return reading.stamp;
}

static void use_own_key(uint64_t key, uint64_t *stamp, uint64_t next_stamp)
{
	if (stamp_of(key) != *stamp)
		errx(1, "key %lx does not hold what its only writer left", key);
	if (next_stamp)
		put(key, next_stamp);
	else if (structure->remove(store, key) != (*stamp != 0))
		errx(1, "removing key %lx gave the wrong answer", key);
	*stamp = next_stamp;
}

static void step(size_t thread, uint64_t random)
{
	size_t group = (random >> 32) % (random & 1 ? NR_GROUPS : NR_BUSY_GROUPS);
	uint64_t key = mix(group) & ~UINT64_C(3), stamp = random | 1;

	if (random & 2)
		put(key, stamp);
	else
		structure->remove(store, key);
	stamp_of(key);

	if (was_put[group] && !stamp_of(key + 1))
		errx(1, "key %lx was missed, but is never removed", key + 1);
	if (random & 4) {
		put(key + 1, stamp);
		was_put[group] = true;
	}

	if (group % NR_THREADS == thread)
		use_own_key(key + 2, &own_stamps[group], random & 8 ? stamp : 0);
}

static void *race(void *argument)
{
	size_t thread = (size_t)argument;

	for (uint64_t i = 1; i <= NR_STEPS; i++) {
		step(thread, mix(i * NR_THREADS + thread));
		/* On a busy machine the collector would otherwise hardly get a turn. */
		if (i % STEPS_PER_WINDOW == 0)
			tobj_collect();
	}
	return NULL;
}

int main(int argc, char **argv)
{
	struct tobj_stats stats = { .size = sizeof(stats) };
	pthread_t threads[NR_THREADS];

	structure = argc == 2 ? structure_named(argv[1]) : NULL;
	if (!structure)
		errx(2, "usage: contention STRUCTURE");
	store = structure->create(NR_GROUPS);
	for (size_t i = 0; i < NR_THREADS; i++)
		if (pthread_create(&threads[i], NULL, race, (void *)i) != 0)
			errx(1, "cannot start a thread");
	for (size_t i = 0; i < NR_THREADS; i++)
		pthread_join(threads[i], NULL);
	structure->destroy(store);
	tobj_get_stats(&stats);
	if (stats.promoted + stats.demoted < MIN_MOVES)
		errx(1, "too few values moved for this to be a test");
	return 0;
}
