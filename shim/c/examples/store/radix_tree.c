/*
 * An adaptive radix tree, after Leis and others (2013), with a readers-writer lock for each branch.
 *
 * A branch's lock also guards the leaves directly below it. A leaf hangs as high as it can without
 * sharing its place. Branches never shrink, and paths are not compressed.
 */
#include <pthread.h>

#include "store.h"

#define FIRST_CAPACITY 4
#define GROWTH 4
#define FULL_CAPACITY 256

struct node {
	bool is_leaf;
};

struct leaf {
	struct node node;
	uint64_t key;
	struct value *TOBJ_MANAGED value;
};

/* At full capacity a key's byte is the index of its child. Until then the bytes are listed. */
struct branch {
	struct node node;
	int depth, count, capacity;
	pthread_rwlock_t lock;
	struct node **children; /* followed by the list of bytes */
};

static unsigned char *bytes_of(const struct branch *branch)
{
	return (unsigned char *)(branch->children + branch->capacity);
}

static unsigned char byte_for(const struct branch *branch, uint64_t key)
{
	return key >> 8 * (7 - branch->depth);
}

static struct node **new_children(int capacity)
{
	return zeroed(capacity * (sizeof(struct node *) + (capacity < FULL_CAPACITY)));
}

static struct branch *new_branch(int depth)
{
	struct branch *branch = zeroed(sizeof(*branch));

	pthread_rwlock_init(&branch->lock, NULL);
	branch->depth = depth;
	branch->capacity = FIRST_CAPACITY;
	branch->children = new_children(FIRST_CAPACITY);
	return branch;
}

static void *create(__attribute__((unused)) size_t expected_keys)
{
	return new_branch(0);
}

static void free_leaf(struct leaf *leaf)
{
	free(leaf->value);
	free(leaf);
}

static void destroy(void *store)
{
	struct branch *branch = store;

	for (int i = 0; i < branch->capacity; i++) {
		struct node *child = branch->children[i];

		if (child && child->is_leaf)
			free_leaf((struct leaf *)child);
		else if (child)
			destroy(child);
	}
	free(branch->children);
	free(branch);
}

/* Returns -1 if the branch has never had a child for that byte. */
static int index_of(const struct branch *branch, unsigned char byte)
{
	if (branch->capacity == FULL_CAPACITY)
		return byte;

	const unsigned char *found = memchr(bytes_of(branch), byte, branch->count);

	return found ? (int)(found - bytes_of(branch)) : -1;
}

static struct node **append_link(struct branch *branch, unsigned char byte)
{
	if (branch->capacity == FULL_CAPACITY)
		return &branch->children[byte];
	bytes_of(branch)[branch->count] = byte;
	return &branch->children[branch->count++];
}

static void grow(struct branch *branch)
{
	struct node **children = branch->children;
	const unsigned char *bytes = bytes_of(branch);
	int count = branch->count;

	branch->count = 0;
	branch->capacity *= GROWTH;
	branch->children = new_children(branch->capacity);
	for (int i = 0; i < count; i++)
		*append_link(branch, bytes[i]) = children[i];
	free(children);
}

static struct node **find_or_add_link(struct branch *branch, uint64_t key)
{
	int index = index_of(branch, byte_for(branch, key));

	if (index >= 0)
		return &branch->children[index];
	if (branch->count == branch->capacity)
		grow(branch);
	return append_link(branch, byte_for(branch, key));
}

static struct node *child_for(const struct branch *branch, uint64_t key)
{
	int index = index_of(branch, byte_for(branch, key));

	return index >= 0 ? branch->children[index] : NULL;
}

/* Returns the lowest branch on the way to the key, locked, and gives its leaf there or NULL. */
static struct branch *descend(struct branch *branch, uint64_t key, int (*lock)(pthread_rwlock_t *),
			      struct leaf **ret_leaf)
{
	for (;;) {
		lock(&branch->lock);
		struct node *child = child_for(branch, key);

		if (!child || child->is_leaf) {
			*ret_leaf = (struct leaf *)child;
			return branch;
		}
		pthread_rwlock_unlock(&branch->lock);
		branch = (struct branch *)child;
	}
}

/* Goes down as a reader, so that writers do not queue at the root. */
static struct branch *descend_to_write(struct branch *root, uint64_t key, struct leaf **ret_leaf)
{
	struct branch *branch = descend(root, key, pthread_rwlock_rdlock, ret_leaf);

	pthread_rwlock_unlock(&branch->lock);
	return descend(branch, key, pthread_rwlock_wrlock, ret_leaf);
}

/* Whatever this adds below the branch is hidden by the branch's lock. */
static struct leaf *add_leaf(struct branch *branch, uint64_t key)
{
	struct leaf *leaf = zeroed(sizeof(*leaf));
	struct node **link;

	leaf->node.is_leaf = true;
	leaf->key = key;
	while (*(link = find_or_add_link(branch, key))) {
		struct leaf *other = (struct leaf *)*link;

		branch = new_branch(branch->depth + 1);
		*find_or_add_link(branch, other->key) = &other->node;
		*link = &branch->node;
	}
	*link = &leaf->node;
	return leaf;
}

static void put(void *store, uint64_t key, const void *bytes, uint32_t size)
{
	struct value *value = value_new(bytes, size);
	struct leaf *leaf;
	struct branch *branch = descend_to_write(store, key, &leaf);

	if (!leaf || leaf->key != key)
		leaf = add_leaf(branch, key);

	struct value *old = leaf->value;
	leaf->value = value;
	pthread_rwlock_unlock(&branch->lock);
	free(old);
}

static bool get(void *store, uint64_t key, value_reader *reader, void *context)
{
	struct leaf *leaf;
	struct branch *branch = descend(store, key, pthread_rwlock_rdlock, &leaf);
	bool found = leaf && leaf->key == key;

	if (found)
		reader(leaf->value, context);
	pthread_rwlock_unlock(&branch->lock);
	return found;
}

static bool remove_key(void *store, uint64_t key)
{
	struct leaf *leaf;
	struct branch *branch = descend_to_write(store, key, &leaf);
	bool found = leaf && leaf->key == key;

	if (found) {
		*find_or_add_link(branch, key) = NULL;
		free_leaf(leaf);
	}
	pthread_rwlock_unlock(&branch->lock);
	return found;
}

const struct structure radix_tree = { "radix", create, destroy, put, get, remove_key };
