/* A lock-free hash table. A key's node stays for good; removing the key takes only its value. */
#include <stdatomic.h>

#include "reclaim.h"
#include "store.h"

struct node {
	uint64_t key;
	struct node *next;
	struct value *_Atomic TOBJ_MANAGED value;
};

struct table {
	size_t nr_buckets;
	struct node *_Atomic buckets[];
};

static void *create(size_t expected_keys)
{
	size_t nr_buckets = power_of_two_from(expected_keys);
	struct table *table = zeroed(sizeof(*table) + nr_buckets * sizeof(*table->buckets));

	table->nr_buckets = nr_buckets;
	return table;
}

static void destroy(void *store)
{
	struct table *table = store;

	for (size_t i = 0; i < table->nr_buckets; i++) {
		for (struct node *node = table->buckets[i], *next; node; node = next) {
			next = node->next;
			free(node->value);
			free(node);
		}
	}
	free(table);
}

static struct node *_Atomic *bucket_of(struct table *table, uint64_t key)
{
	return &table->buckets[mix(key) & (table->nr_buckets - 1)];
}

static struct node *find(struct node *node, uint64_t key)
{
	while (node && node->key != key)
		node = node->next;
	return node;
}

static struct node *find_or_add(struct table *table, uint64_t key)
{
	struct node *_Atomic *bucket = bucket_of(table, key);
	struct node *head = *bucket, *found, *added = NULL;

	while (!(found = find(head, key))) {
		added = added ? added : zeroed(sizeof(*added));
		added->key = key;
		added->next = head;
		if (atomic_compare_exchange_weak(bucket, &head, added))
			return added;
	}
	free(added);
	return found;
}

static void put(void *store, uint64_t key, const void *bytes, uint32_t size)
{
	struct node *node = find_or_add(store, key);

	reclaim_later(atomic_exchange(&node->value, value_new(bytes, size)));
}

static bool get(void *store, uint64_t key, value_reader *reader, void *context)
{
	struct node *node = find(*bucket_of(store, key), key);

	if (!node)
		return false;

	reclaim_enter();
	struct value *value = atomic_load(&node->value);

	if (value)
		reader(value, context);
	reclaim_leave();
	return value;
}

static bool remove_key(void *store, uint64_t key)
{
	struct node *node = find(*bucket_of(store, key), key);
	struct value *old = node ? atomic_exchange(&node->value, NULL) : NULL;
	bool found = old;

	reclaim_later(old);
	return found;
}

const struct structure lockfree_table = { "lockfree", create, destroy, put, get, remove_key };
