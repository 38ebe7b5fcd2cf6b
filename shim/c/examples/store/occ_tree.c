/*
 * A B+ tree with optimistic concurrency control. Every write to a leaf makes its readers start
 * again, and epochs keep a value alive for those that have found it.
 */
#include "occ_index.h"
#include "reclaim.h"
#include "store.h"

/* A wider leaf saves branches, but a write to it makes more readers start again. */
#define MAX_KEYS 32

struct leaf {
	struct occ_node node;
	atomic_int count;
	_Atomic uint64_t keys[MAX_KEYS];
	struct value *_Atomic TOBJ_MANAGED values[MAX_KEYS];
};

static int position_of(const struct leaf *leaf, uint64_t key)
{
	int position = 0;

	for (int i = 0, count = leaf->count; i < count; i++)
		position += leaf->keys[i] < key;
	return position;
}

static bool is_at(const struct leaf *leaf, int position, uint64_t key)
{
	return position < leaf->count && leaf->keys[position] == key;
}

static void move_entry(struct leaf *to, int to_index, struct leaf *from, int from_index)
{
	to->keys[to_index] = from->keys[from_index];
	to->values[to_index] = from->values[from_index];
	from->values[from_index] = NULL;
}

static bool is_full(const struct occ_node *node)
{
	return ((const struct leaf *)node)->count == MAX_KEYS;
}

static uint64_t split(struct occ_node *node, struct occ_node *empty)
{
	struct leaf *left = (struct leaf *)node, *right = (struct leaf *)empty;
	const int half = MAX_KEYS / 2;

	for (int i = 0; i < half; i++)
		move_entry(right, i, left, half + i);
	left->count = right->count = half;
	return left->keys[half - 1];
}

static void free_values(struct occ_node *node)
{
	struct leaf *leaf = (struct leaf *)node;

	for (int i = 0; i < leaf->count; i++)
		free(atomic_exchange(&leaf->values[i], NULL));
}

static void *create(__attribute__((unused)) size_t expected_keys)
{
	static const struct occ_leaf_type type = { sizeof(struct leaf), is_full, split,
						   free_values };

	return occ_create(&type);
}

static void put(void *store, uint64_t key, const void *bytes, uint32_t size)
{
	struct value *value = value_new(bytes, size);
	struct leaf *leaf = (struct leaf *)occ_lock_with_room(store, key);
	int position = position_of(leaf, key);

	occ_begin_change(&leaf->node);
	if (!is_at(leaf, position, key)) {
		for (int i = leaf->count++; i > position; i--)
			move_entry(leaf, i, leaf, i - 1);
		leaf->keys[position] = key;
	}
	reclaim_later(atomic_exchange(&leaf->values[position], value));
	occ_end_change(&leaf->node);
	occ_unlock(&leaf->node);
}

static bool get(void *store, uint64_t key, value_reader *reader, void *context)
{
	struct value *value;
	struct leaf *leaf;
	uint64_t version;

	reclaim_enter();
	do {
		leaf = (struct leaf *)occ_find(store, key, &version);

		int position = position_of(leaf, key);

		value = is_at(leaf, position, key) ? atomic_load(&leaf->values[position]) : NULL;
	} while (leaf->node.version != version);
	if (value)
		reader(value, context);
	reclaim_leave();
	return value;
}

static bool remove_key(void *store, uint64_t key)
{
	struct leaf *leaf = (struct leaf *)occ_lock(store, key);
	int position = position_of(leaf, key);
	bool found = is_at(leaf, position, key);

	if (found) {
		occ_begin_change(&leaf->node);
		reclaim_later(atomic_exchange(&leaf->values[position], NULL));
		for (leaf->count--; position < leaf->count; position++)
			move_entry(leaf, position, leaf, position + 1);
		occ_end_change(&leaf->node);
	}
	occ_unlock(&leaf->node);
	return found;
}

const struct structure occ_tree = { "occ-btree", create, occ_destroy, put, get, remove_key };
