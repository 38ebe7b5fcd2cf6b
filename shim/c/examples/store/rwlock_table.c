/* A chained hash table with a readers-writer lock for each bucket. */
#include <pthread.h>

#include "store.h"

/* A lock is larger than a node, so longer chains save memory, at a cache miss for each link. */
#define KEYS_PER_BUCKET 4

struct node {
	uint64_t key;
	struct node *next;
	struct value *TOBJ_MANAGED value;
};

struct bucket {
	pthread_rwlock_t lock;
	struct node *head;
};

struct table {
	size_t nr_buckets;
	struct bucket buckets[];
};

static void *create(size_t expected_keys)
{
	size_t nr_buckets = power_of_two_from(expected_keys / KEYS_PER_BUCKET);
	struct table *table = zeroed(sizeof(*table) + nr_buckets * sizeof(struct bucket));

	table->nr_buckets = nr_buckets;
	for (size_t i = 0; i < nr_buckets; i++)
		pthread_rwlock_init(&table->buckets[i].lock, NULL);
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
		while (table->buckets[i].head)
			unlink_node(&table->buckets[i].head);
	free(table);
}

static struct bucket *bucket_of(struct table *table, uint64_t key)
{
	return &table->buckets[mix(key) & (table->nr_buckets - 1)];
}

/* Returns the link to the key's node, or to where it would go. */
static struct node **find(struct bucket *bucket, uint64_t key)
{
	struct node **link = &bucket->head;

	while (*link && (*link)->key != key)
		link = &(*link)->next;
	return link;
}

static void put(void *store, uint64_t key, const void *bytes, uint32_t size)
{
	struct bucket *bucket = bucket_of(store, key);
	struct value *value = value_new(bytes, size);

	pthread_rwlock_wrlock(&bucket->lock);
	struct node **link = find(bucket, key);

	if (!*link) {
		*link = zeroed(sizeof(**link));
		(*link)->key = key;
	}

	struct value *old = (*link)->value;
	(*link)->value = value;
	pthread_rwlock_unlock(&bucket->lock);
	free(old);
}

static bool get(void *store, uint64_t key, value_reader *reader, void *context)
{
	struct bucket *bucket = bucket_of(store, key);

	pthread_rwlock_rdlock(&bucket->lock);
	struct node *node = *find(bucket, key);

	if (node)
		reader(node->value, context);
	pthread_rwlock_unlock(&bucket->lock);
	return node;
}

static bool remove_key(void *store, uint64_t key)
{
	struct bucket *bucket = bucket_of(store, key);

	pthread_rwlock_wrlock(&bucket->lock);
	struct node **link = find(bucket, key);
	bool found = *link;

	if (found)
		unlink_node(link);
	pthread_rwlock_unlock(&bucket->lock);
	return found;
}

const struct structure rwlock_table = { "rwlock", create, destroy, put, get, remove_key };
