/*
 * An optimistic skip list, after Herlihy and others (2007).
 *
 * Searches take no lock. A writer then locks the nodes before its key, from the highest key down,
 * and starts again if they have changed. A key is present while its node has a value.
 */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#include "reclaim.h"
#include "skip_height.h"
#include "store.h"

struct node {
	pthread_mutex_t lock;
	bool removed; /* under the lock */
	uint64_t key;
	struct value *_Atomic TOBJ_MANAGED value;
	struct node *_Atomic next[];
};

/* At each level, the last node before a key and the first from it on. */
struct place {
	struct node *before[MAX_HEIGHT], *after[MAX_HEIGHT];
};

static struct node *new_node(uint64_t key, int height)
{
	struct node *node = zeroed(sizeof(*node) + height * sizeof(*node->next));

	pthread_mutex_init(&node->lock, NULL);
	node->key = key;
	return node;
}

static void *create(__attribute__((unused)) size_t expected_keys)
{
	return new_node(0, MAX_HEIGHT);
}

static void destroy(void *store)
{
	for (struct node *node = store, *next; node; node = next) {
		next = node->next[0];
		free(node->value);
		free(node);
	}
}

static struct node *find(struct node *before, uint64_t key, struct place *place)
{
	struct node *after = NULL;

	for (int level = MAX_HEIGHT - 1; level >= 0; level--) {
		while ((after = before->next[level]) && after->key < key)
			before = after;
		place->before[level] = before;
		place->after[level] = after;
	}
	return after && after->key == key ? after : NULL;
}

static bool is_first_level_of_its_node(const struct place *place, int level)
{
	return level == 0 || place->before[level] != place->before[level - 1];
}

static void unlock_place(const struct place *place, int height)
{
	for (int level = 0; level < height; level++)
		if (is_first_level_of_its_node(place, level))
			pthread_mutex_unlock(&place->before[level]->lock);
}

/* Fails, with nothing locked, if the place is no longer as it was found. */
static bool lock_place(const struct place *place, int height)
{
	for (int level = 0; level < height; level++) {
		struct node *before = place->before[level];

		if (is_first_level_of_its_node(place, level))
			pthread_mutex_lock(&before->lock);
		if (before->removed || before->next[level] != place->after[level]) {
			unlock_place(place, level + 1);
			return false;
		}
	}
	return true;
}

static bool try_insert(const struct place *place, uint64_t key, const void *bytes, uint32_t size)
{
	int height = height_of(key);

	if (!lock_place(place, height))
		return false;

	struct node *node = new_node(key, height);

	for (int level = 0; level < height; level++)
		node->next[level] = place->after[level];
	for (int level = 0; level < height; level++)
		place->before[level]->next[level] = node;
	/* Last, so that nobody removes a node that is only partly linked. */
	node->value = value_new(bytes, size);
	unlock_place(place, height);
	return true;
}

static bool try_update(struct node *node, const void *bytes, uint32_t size)
{
	pthread_mutex_lock(&node->lock);
	bool present = node->value != NULL;

	if (present)
		reclaim_later(atomic_exchange(&node->value, value_new(bytes, size)));
	pthread_mutex_unlock(&node->lock);
	return present;
}

static void put(void *store, uint64_t key, const void *bytes, uint32_t size)
{
	struct place place;

	reclaim_enter();
	for (;; sched_yield()) {
		struct node *node = find(store, key, &place);

		if (node ? try_update(node, bytes, size) : try_insert(&place, key, bytes, size))
			break;
	}
	reclaim_leave();
}

static bool get(void *store, uint64_t key, value_reader *reader, void *context)
{
	struct place place;

	reclaim_enter();
	struct node *node = find(store, key, &place);
	struct value *value = node ? atomic_load(&node->value) : NULL;

	if (value)
		reader(value, context);
	reclaim_leave();
	return value;
}

/* The node is locked, and linked at all its levels. */
static void unlink_node(struct node *head, struct node *node)
{
	int height = height_of(node->key);
	struct place place;

	node->removed = true;
	while (find(head, node->key, &place) != node || !lock_place(&place, height))
		sched_yield();
	for (int level = height - 1; level >= 0; level--)
		place.before[level]->next[level] = node->next[level];
	unlock_place(&place, height);
}

static bool remove_node(struct node *head, struct node *node)
{
	pthread_mutex_lock(&node->lock);
	bool present = node->value != NULL;

	if (present) {
		reclaim_later(atomic_exchange(&node->value, NULL));
		unlink_node(head, node);
	}
	pthread_mutex_unlock(&node->lock);
	if (present)
		reclaim_later(node);
	return present;
}

static bool remove_key(void *store, uint64_t key)
{
	struct place place;

	reclaim_enter();
	struct node *node = find(store, key, &place);
	bool found = node && remove_node(store, node);

	reclaim_leave();
	return found;
}

const struct structure lazy_skip_list = { "lazy-skiplist", create, destroy, put, get, remove_key };
