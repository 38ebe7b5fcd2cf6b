/*
 * occ_index.h - the branches of a B+ tree with optimistic concurrency control, over any leaves.
 *
 * A writer holds a node's lock. If its change could mislead a reader, it also keeps the node's
 * version odd meanwhile. A reader writes nothing, and trusts what it read only if the version was
 * even and is still the same. Nodes never merge, and none is freed before the whole tree.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "store.h"

/* The first member of every leaf. */
struct occ_node {
	pthread_mutex_t lock;
	_Atomic uint64_t version;
	bool is_leaf;
};

struct occ_leaf_type {
	size_t size; /* all zero is an empty leaf */
	bool (*is_full)(const struct occ_node *leaf);
	/* Moves the upper half to an empty leaf, and returns the highest key that stays. */
	uint64_t (*split)(struct occ_node *leaf, struct occ_node *empty);
	void (*free_values)(struct occ_node *leaf);
};

struct occ_index;

struct occ_index *occ_create(const struct occ_leaf_type *leaf_type);
void occ_destroy(void *index);

/* The key's leaf, for as long as that has this version. */
struct occ_node *occ_find(struct occ_index *index, uint64_t key, uint64_t *ret_version);

/* These return the key's leaf, locked. */
struct occ_node *occ_lock(struct occ_index *index, uint64_t key);
struct occ_node *occ_lock_with_room(struct occ_index *index, uint64_t key);

static inline void occ_unlock(struct occ_node *node)
{
	pthread_mutex_unlock(&node->lock);
}

static inline void occ_begin_change(struct occ_node *node)
{
	node->version++;
}

static inline void occ_end_change(struct occ_node *node)
{
	node->version++;
}
