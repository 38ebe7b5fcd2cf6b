/* A chained hash table whose buckets share a fixed number of locks. */
#include <pthread.h>

#include "store.h"

/* With more locks threads collide less often, but the locks take more of the CPU's cache. */
#define NR_STRIPES 256

struct node {
	uint64_t key;
	struct node *next;
	struct value *TOBJ_MANAGED value;
};

struct table {
	size_t nr_buckets;
	struct {
		pthread_mutex_t lock;
		char padding[24];
	} stripes[NR_STRIPES];
	struct node *buckets[];
};

static void *create(size_t expected_keys)
{
	size_t nr_buckets = power_of_two_from(expected_keys + NR_STRIPES);
	struct table *table = zeroed(sizeof(*table) + nr_buckets * sizeof(struct node *));

	table->nr_buckets = nr_buckets;
	for (size_t i = 0; i < NR_STRIPES; i++)
		pthread_mutex_init(&table->stripes[i].lock, NULL);
	return table;
}

static void unlink_node(struct node **link)
{
	struct node *node = *link;

	*link = node->next;
	free(node->value);
	free(node);
}

static void destroy(void *store)
{
	struct table *table = store;

	for (size_t i = 0; i < table->nr_buckets; i++)
		while (table->buckets[i])
			unlink_node(&table->buckets[i]);
	free(table);
}

/* Returns the link to the key's node, or to where it would go. */
static struct node **lock_and_find(struct table *table, uint64_t key)
{
	struct node **link = &table->buckets[mix(key) & (table->nr_buckets - 1)];

	pthread_mutex_lock(&table->stripes[mix(key) % NR_STRIPES].lock);
	while (*link && (*link)->key != key)
		link = &(*link)->next;
	return link;
}

static void unlock(struct table *table, uint64_t key)
{
	pthread_mutex_unlock(&table->stripes[mix(key) % NR_STRIPES].lock);
}

static void put(void *store, uint64_t key, const void *bytes, uint32_t size)
{
	struct value *value = value_new(bytes, size);
	struct node **link = lock_and_find(store, key);

	if (!*link) {
		*link = zeroed(sizeof(**link));
		(*link)->key = key;
	}

	struct value *old = (*link)->value;
	(*link)->value = value;
	unlock(store, key);
	free(old);
}

static bool get(void *store, uint64_t key, value_reader *reader, void *context)
{
	struct node *node = *lock_and_find(store, key);

	if (node)
		reader(node->value, context);
	unlock(store, key);
	return node;
}

static bool remove_key(void *store, uint64_t key)
{
	struct node **link = lock_and_find(store, key);
	bool found = *link;

	if (found)
		unlink_node(link);
	unlock(store, key);
	return found;
}

const struct structure striped_table = { "striped", create, destroy, put, get, remove_key };
