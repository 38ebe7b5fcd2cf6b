/* A B+ tree under one readers-writer lock. Full nodes split on the way down; none ever merge. */
#include <pthread.h>

#include "store.h"

/* Wider nodes make the tree shallower, but each takes longer to search and to insert into. */
#define MAX_KEYS 32

struct node {
	bool is_leaf;
	int count;
	uint64_t keys[MAX_KEYS];
};

struct leaf {
	struct node node;
	struct value *TOBJ_MANAGED values[MAX_KEYS];
};

/* children[i] has the keys up to and including keys[i]. */
struct branch {
	struct node node;
	struct node *children[MAX_KEYS + 1];
};

struct tree {
	pthread_rwlock_t lock;
	struct node *root;
};

static struct node *new_node(bool is_leaf)
{
	struct node *node = zeroed(is_leaf ? sizeof(struct leaf) : sizeof(struct branch));

	node->is_leaf = is_leaf;
	return node;
}

static void *create(__attribute__((unused)) size_t expected_keys)
{
	struct tree *tree = zeroed(sizeof(*tree));

	pthread_rwlock_init(&tree->lock, NULL);
	tree->root = new_node(true);
	return tree;
}

static void free_node(struct node *node)
{
	for (int i = 0; node->is_leaf && i < node->count; i++)
		free(((struct leaf *)node)->values[i]);
	for (int i = 0; !node->is_leaf && i <= node->count; i++)
		free_node(((struct branch *)node)->children[i]);
	free(node);
}

static void destroy(void *store)
{
	free_node(((struct tree *)store)->root);
	free(store);
}

static int position_of(const struct node *node, uint64_t key)
{
	int position = 0;

	for (int i = 0; i < node->count; i++)
		position += node->keys[i] < key;
	return position;
}

static void move_entry(struct leaf *to, int to_index, struct leaf *from, int from_index)
{
	to->node.keys[to_index] = from->node.keys[from_index];
	to->values[to_index] = from->values[from_index];
	from->values[from_index] = NULL;
}

static void split_child(struct branch *parent, int index)
{
	enum {
		HALF = MAX_KEYS / 2
	};
	struct node *left = parent->children[index], *right = new_node(left->is_leaf);

	if (left->is_leaf) {
		for (int i = 0; i < HALF; i++)
			move_entry((struct leaf *)right, i, (struct leaf *)left, HALF + i);
	} else {
		memcpy(right->keys, left->keys + HALF, HALF * sizeof(*left->keys));
		memcpy(((struct branch *)right)->children, ((struct branch *)left)->children + HALF,
		       (HALF + 1) * sizeof(struct node *));
	}
	right->count = HALF;
	left->count = left->is_leaf ? HALF : HALF - 1;

	for (int i = parent->node.count++; i > index; i--) {
		parent->node.keys[i] = parent->node.keys[i - 1];
		parent->children[i + 1] = parent->children[i];
	}
	parent->node.keys[index] = left->keys[HALF - 1];
	parent->children[index + 1] = right;
}

static struct leaf *find_leaf_with_room(struct tree *tree, uint64_t key)
{
	if (tree->root->count == MAX_KEYS) {
		struct branch *root = (struct branch *)new_node(false);

		root->children[0] = tree->root;
		split_child(root, 0);
		tree->root = &root->node;
	}

	struct node *node = tree->root;

	while (!node->is_leaf) {
		struct branch *branch = (struct branch *)node;
		int index = position_of(node, key);

		if (branch->children[index]->count == MAX_KEYS) {
			split_child(branch, index);
			index = position_of(node, key);
		}
		node = branch->children[index];
	}
	return (struct leaf *)node;
}

/* Returns NULL if the key is absent. */
static struct leaf *find(struct tree *tree, uint64_t key, int *index)
{
	struct node *node = tree->root;

	while (!node->is_leaf)
		node = ((struct branch *)node)->children[position_of(node, key)];
	*index = position_of(node, key);
	return *index < node->count && node->keys[*index] == key ? (struct leaf *)node : NULL;
}

static void put(void *store, uint64_t key, const void *bytes, uint32_t size)
{
	struct tree *tree = store;
	struct value *value = value_new(bytes, size);

	pthread_rwlock_wrlock(&tree->lock);
	struct leaf *leaf = find_leaf_with_room(tree, key);
	int index = position_of(&leaf->node, key);

	if (index == leaf->node.count || leaf->node.keys[index] != key) {
		for (int i = leaf->node.count++; i > index; i--)
			move_entry(leaf, i, leaf, i - 1);
		leaf->node.keys[index] = key;
	}

	struct value *old = leaf->values[index];
	leaf->values[index] = value;
	pthread_rwlock_unlock(&tree->lock);
	free(old);
}

static bool get(void *store, uint64_t key, value_reader *reader, void *context)
{
	struct tree *tree = store;
	int index;

	pthread_rwlock_rdlock(&tree->lock);
	struct leaf *leaf = find(tree, key, &index);

	if (leaf)
		reader(leaf->values[index], context);
	pthread_rwlock_unlock(&tree->lock);
	return leaf;
}

static bool remove_key(void *store, uint64_t key)
{
	struct tree *tree = store;
	int index;

	pthread_rwlock_wrlock(&tree->lock);
	struct leaf *leaf = find(tree, key, &index);

	if (leaf) {
		free(leaf->values[index]);
		leaf->values[index] = NULL;
		for (leaf->node.count--; index < leaf->node.count; index++)
			move_entry(leaf, index, leaf, index + 1);
	}
	pthread_rwlock_unlock(&tree->lock);
	return leaf;
}

const struct structure bplus_tree = { "btree", create, destroy, put, get, remove_key };
