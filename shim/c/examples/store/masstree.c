/*
 * Optimistic control with read-copy-update, after the leaves of Masstree (Mao and others, 2012).
 * Keys have eight bytes, so its trie has only one layer.
 *
 * An entry stays in its slot, and one word lists the slots in the order of their keys. An insert
 * publishes a new word and an update a new value, and neither disturbs a reader. Only what frees a
 * slot for another key changes the version: a removal or a split.
 */
#include "occ_index.h"
#include "reclaim.h"
#include "store.h"

/* The order of the slots and their count, at four bits each, must fit in one word. */
#define NR_SLOTS 15
#define NO_SLOT (-1)

struct leaf {
	struct occ_node node;
	_Atomic uint64_t order; /* in groups of four bits: the count, then a slot for each rank */
	_Atomic uint64_t keys[NR_SLOTS];
	struct value *_Atomic TOBJ_MANAGED values[NR_SLOTS];
};

static int count_of(uint64_t order)
{
	return order & 0xf;
}

static int shift_of(int rank)
{
	return 4 * (rank + 1);
}

static uint64_t bits_below(int rank)
{
	return (UINT64_C(1) << shift_of(rank)) - 1;
}

static int slot_of(uint64_t order, int rank)
{
	return order >> shift_of(rank) & 0xf;
}

static uint64_t with_slot(uint64_t order, int rank, uint64_t slot)
{
	uint64_t lower = order & bits_below(rank), upper = order & ~bits_below(rank);

	return (upper << 4 | slot << shift_of(rank) | lower) + 1;
}

static uint64_t without_rank(uint64_t order, int rank)
{
	return ((order >> 4 & ~bits_below(rank)) | (order & bits_below(rank))) - 1;
}

/* Also gives the rank that the key has, or would have. */
static int find_slot(const struct leaf *leaf, uint64_t key, int *rank)
{
	uint64_t order = leaf->order;

	for (*rank = 0; *rank < count_of(order); ++*rank) {
		uint64_t found = leaf->keys[slot_of(order, *rank)];

		if (found >= key)
			return found == key ? slot_of(order, *rank) : NO_SLOT;
	}
	return NO_SLOT;
}

static bool is_full(const struct occ_node *node)
{
	return count_of(((const struct leaf *)node)->order) == NR_SLOTS;
}

static uint64_t split(struct occ_node *node, struct occ_node *empty)
{
	struct leaf *left = (struct leaf *)node, *right = (struct leaf *)empty;
	const int kept = NR_SLOTS / 2;

	for (int to = 0; to < NR_SLOTS - kept; to++) {
		int from = slot_of(left->order, kept);

		right->keys[to] = left->keys[from];
		right->values[to] = left->values[from];
		left->values[from] = NULL;
		right->order = with_slot(right->order, to, to);
		left->order = without_rank(left->order, kept);
	}
	return left->keys[slot_of(left->order, kept - 1)];
}

static void free_values(struct occ_node *node)
{
	for (int slot = 0; slot < NR_SLOTS; slot++)
		free(atomic_exchange(&((struct leaf *)node)->values[slot], NULL));
}

static void *create(__attribute__((unused)) size_t expected_keys)
{
	static const struct occ_leaf_type type = { sizeof(struct leaf), is_full, split,
						   free_values };

	return occ_create(&type);
}

static int free_slot(const struct leaf *leaf)
{
	uint64_t order = leaf->order;
	unsigned taken = 0;

	for (int rank = 0; rank < count_of(order); rank++)
		taken |= 1U << slot_of(order, rank);
	return __builtin_ctz(~taken);
}

static void put(void *store, uint64_t key, const void *bytes, uint32_t size)
{
	struct value *value = value_new(bytes, size);
	struct leaf *leaf = (struct leaf *)occ_lock_with_room(store, key);
	int rank, slot = find_slot(leaf, key, &rank);
	bool is_new = slot == NO_SLOT;

	if (is_new)
		slot = free_slot(leaf);
	reclaim_later(atomic_exchange(&leaf->values[slot], value));
	if (is_new) {
		leaf->keys[slot] = key;
		leaf->order = with_slot(leaf->order, rank, slot);
	}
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

		int rank, slot = find_slot(leaf, key, &rank);

		value = slot == NO_SLOT ? NULL : atomic_load(&leaf->values[slot]);
	} while (leaf->node.version != version);
	if (value)
		reader(value, context);
	reclaim_leave();
	return value;
}

static bool remove_key(void *store, uint64_t key)
{
	struct leaf *leaf = (struct leaf *)occ_lock(store, key);
	int rank, slot = find_slot(leaf, key, &rank);

	if (slot != NO_SLOT) {
		occ_begin_change(&leaf->node);
		leaf->order = without_rank(leaf->order, rank);
		reclaim_later(atomic_exchange(&leaf->values[slot], NULL));
		occ_end_change(&leaf->node);
	}
	occ_unlock(&leaf->node);
	return slot != NO_SLOT;
}

const struct structure masstree = { "masstree", create, occ_destroy, put, get, remove_key };
