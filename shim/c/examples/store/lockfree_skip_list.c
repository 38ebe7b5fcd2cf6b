/*
 * A lock-free skip list, after Fraser (2003).
 *
 * A key is removed by taking its value. The node's links are then marked from the top down, and
 * any search that meets a marked link unlinks the node at that level.
 */
#include <stdatomic.h>

#include "reclaim.h"
#include "skip_height.h"
#include "store.h"

#define MARK ((uintptr_t)1)

struct node {
	uint64_t key;
	struct value *_Atomic TOBJ_MANAGED value;
	/* Its inserter may still be linking a node that is removed. The later of the two frees it.
	 */
	atomic_bool one_has_finished;
	_Atomic uintptr_t next[];
};

/* At each level, the last node before a key and the first from it on. */
struct place {
	struct node *before[MAX_HEIGHT], *after[MAX_HEIGHT];
};

static struct node *node_of(uintptr_t link)
{
	return (struct node *)(link & ~MARK);
}

static struct node *new_node(uint64_t key, int height)
{
	struct node *node = zeroed(sizeof(*node) + height * sizeof(*node->next));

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
		next = node_of(node->next[0]);
		free(node->value);
		free(node);
	}
}

static bool relink(struct node *node, int level, struct node *from, struct node *to)
{
	uintptr_t expected = (uintptr_t)from;

	return atomic_compare_exchange_strong(&node->next[level], &expected, (uintptr_t)to);
}

/* Fails if a node that it stands on is removed. */
static bool try_search(struct node *before, uint64_t key, struct place *place)
{
	for (int level = MAX_HEIGHT - 1; level >= 0; level--) {
		uintptr_t link = before->next[level];

		if (link & MARK)
			return false;

		struct node *node = node_of(link);

		for (; node; node = node_of(link)) {
			link = node->next[level];
			if (link & MARK) {
				if (!relink(before, level, node, node_of(link)))
					return false;
			} else if (node->key < key) {
				before = node;
			} else {
				break;
			}
		}
		place->before[level] = before;
		place->after[level] = node;
	}
	return true;
}

static struct node *find(struct node *head, uint64_t key, struct place *place)
{
	while (!try_search(head, key, place))
		;
	return place->after[0] && place->after[0]->key == key ? place->after[0] : NULL;
}

static void mark_links(struct node *node)
{
	for (int level = height_of(node->key) - 1; level >= 0; level--)
		atomic_fetch_or(&node->next[level], MARK);
}

static void finish_with(struct node *head, struct node *node)
{
	struct place place;

	if (atomic_exchange(&node->one_has_finished, true)) {
		find(head, node->key, &place);
		reclaim_later(node);
	}
}

/* Fails if the node has been removed. */
static bool link_level(struct node *head, struct node *node, int level, struct place *place)
{
	for (;; find(head, node->key, place)) {
		struct node *after = place->after[level];

		if (!relink(node, level, node_of(node->next[level]), after))
			return false;
		/* A removed node with the same key would hide behind this one, and stay linked. */
		if ((!after || after->key != node->key) &&
		    relink(place->before[level], level, after, node))
			return true;
	}
}

static bool try_insert(struct node *head, uint64_t key, const void *bytes, uint32_t size,
		       struct place *place)
{
	struct node *node = new_node(key, height_of(key));

	node->value = value_new(bytes, size);
	node->next[0] = (uintptr_t)place->after[0];
	if (!relink(place->before[0], 0, place->after[0], node)) {
		free(node->value);
		free(node);
		return false;
	}
	for (int level = 1; level < height_of(key) && link_level(head, node, level, place);)
		level++;
	finish_with(head, node);
	return true;
}

static bool try_update(struct node *node, const void *bytes, uint32_t size)
{
	struct value *old = atomic_load(&node->value);

	if (!old) {
		mark_links(node); /* rather than wait for its remover */
		return false;
	}

	struct value *value = value_new(bytes, size);

	if (atomic_compare_exchange_strong(&node->value, &old, value)) {
		reclaim_later(old);
		return true;
	}
	free(value);
	return false;
}

static void put(void *store, uint64_t key, const void *bytes, uint32_t size)
{
	struct place place;

	reclaim_enter();
	for (bool done = false; !done;) {
		struct node *node = find(store, key, &place);

		done = node ? try_update(node, bytes, size)
			    : try_insert(store, key, bytes, size, &place);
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

static bool remove_key(void *store, uint64_t key)
{
	struct place place;

	reclaim_enter();
	struct node *node = find(store, key, &place);
	struct value *old = node ? atomic_exchange(&node->value, NULL) : NULL;
	bool found = old;

	if (found) {
		reclaim_later(old);
		mark_links(node);
		finish_with(store, node);
	}
	reclaim_leave();
	return found;
}

const struct structure lockfree_skip_list = { "lockfree-skiplist", create, destroy, put, get,
					      remove_key };
