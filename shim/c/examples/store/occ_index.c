#include "occ_index.h"

#include <sched.h>

/* Wider branches make the tree shallower, but each takes longer to search and to insert into. */
#define MAX_KEYS 31

/* children[i] has the keys up to and including keys[i]. */
struct branch {
	struct occ_node node;
	atomic_int count;
	_Atomic uint64_t keys[MAX_KEYS];
	struct occ_node *_Atomic children[MAX_KEYS + 1];
};

struct occ_index {
	struct branch anchor; /* its one child is the root */
	const struct occ_leaf_type *leaf_type;
};

static struct occ_node *new_node(const struct occ_index *index, bool is_leaf)
{
	struct occ_node *node = zeroed(is_leaf ? index->leaf_type->size : sizeof(struct branch));

	pthread_mutex_init(&node->lock, NULL);
	node->is_leaf = is_leaf;
	return node;
}

struct occ_index *occ_create(const struct occ_leaf_type *leaf_type)
{
	struct occ_index *index = zeroed(sizeof(*index));

	pthread_mutex_init(&index->anchor.node.lock, NULL);
	index->leaf_type = leaf_type;
	index->anchor.children[0] = new_node(index, true);
	return index;
}

static void free_node(const struct occ_index *index, struct occ_node *node)
{
	if (node->is_leaf)
		index->leaf_type->free_values(node);
	for (int i = 0; !node->is_leaf && i <= ((struct branch *)node)->count; i++)
		free_node(index, ((struct branch *)node)->children[i]);
	free(node);
}

void occ_destroy(void *index)
{
	free_node(index, ((struct occ_index *)index)->anchor.children[0]);
	free(index);
}

static int position_of(const struct branch *branch, uint64_t key)
{
	int position = 0;

	for (int i = 0, count = branch->count; i < count; i++)
		position += branch->keys[i] < key;
	return position;
}

static uint64_t even_version(const struct occ_node *node)
{
	uint64_t version;

	while ((version = node->version) % 2)
		sched_yield();
	return version;
}

static struct occ_node *try_find(struct occ_node *node, uint64_t key, uint64_t *ret_version)
{
	uint64_t version = even_version(node);

	while (!node->is_leaf) {
		struct branch *branch = (struct branch *)node;
		struct occ_node *child = branch->children[position_of(branch, key)];
		uint64_t child_version = even_version(child);

		/* Only now, or a split of the child between the two reads would go unseen. */
		if (node->version != version)
			return NULL;
		node = child;
		version = child_version;
	}
	*ret_version = version;
	return node;
}

struct occ_node *occ_find(struct occ_index *index, uint64_t key, uint64_t *ret_version)
{
	struct occ_node *leaf;

	while (!(leaf = try_find(&index->anchor.node, key, ret_version)))
		;
	return leaf;
}

struct occ_node *occ_lock(struct occ_index *index, uint64_t key)
{
	for (;;) {
		uint64_t version;
		struct occ_node *leaf = occ_find(index, key, &version);

		pthread_mutex_lock(&leaf->lock);
		if (leaf->version == version)
			return leaf;
		occ_unlock(leaf);
	}
}

static bool is_full(const struct occ_index *index, const struct occ_node *node)
{
	return node->is_leaf ? index->leaf_type->is_full(node)
			     : ((const struct branch *)node)->count == MAX_KEYS;
}

static uint64_t split_branch(struct branch *left, struct branch *right)
{
	const int half = MAX_KEYS / 2;

	for (int i = 0; i < half; i++)
		right->keys[i] = left->keys[half + 1 + i];
	for (int i = 0; i <= half; i++)
		right->children[i] = left->children[half + 1 + i];
	left->count = right->count = half;
	return left->keys[half];
}

static void split_child(const struct occ_index *index, struct branch *parent, int position)
{
	struct occ_node *left = parent->children[position], *right = new_node(index, left->is_leaf);

	occ_begin_change(left);
	uint64_t key = left->is_leaf ? index->leaf_type->split(left, right)
				     : split_branch((struct branch *)left, (struct branch *)right);

	for (int i = parent->count; i > position; i--) {
		parent->keys[i] = parent->keys[i - 1];
		parent->children[i + 1] = parent->children[i];
	}
	parent->keys[position] = key;
	parent->children[position + 1] = right;
	parent->count++; /* last, so that no reader finds a null child */
	occ_end_change(left);
}

static void add_level(struct occ_index *index)
{
	struct branch *root = (struct branch *)new_node(index, false);

	root->children[0] = index->anchor.children[0];
	index->anchor.children[0] = &root->node;
}

/* Locks hand over hand on the way to the key, so the parent of the first full node has room. */
static void split_first_full_node(struct occ_index *index, uint64_t key)
{
	struct occ_node *node = &index->anchor.node;

	pthread_mutex_lock(&node->lock);
	for (bool done = false; !done && !node->is_leaf;) {
		struct branch *parent = (struct branch *)node;
		int position = position_of(parent, key);

		node = parent->children[position];
		pthread_mutex_lock(&node->lock);
		done = is_full(index, node);
		if (done) {
			occ_begin_change(&parent->node);
			if (parent == &index->anchor)
				add_level(index);
			else
				split_child(index, parent, position);
			occ_end_change(&parent->node);
		}
		occ_unlock(&parent->node);
	}
	occ_unlock(node);
}

struct occ_node *occ_lock_with_room(struct occ_index *index, uint64_t key)
{
	for (;;) {
		struct occ_node *leaf = occ_lock(index, key);

		if (!is_full(index, leaf))
			return leaf;
		occ_unlock(leaf);
		split_first_full_node(index, key);
	}
}
