/* A skip list under one readers-writer lock. */
#include <pthread.h>

#include "skip_height.h"
#include "store.h"

struct node {
	uint64_t key;
	struct value *TOBJ_MANAGED value;
	struct node *next[];
};

struct list {
	pthread_rwlock_t lock;
	struct node *head;
};

static struct node *new_node(uint64_t key, int height)
{
	struct node *node = zeroed(sizeof(*node) + height * sizeof(struct node *));

	node->key = key;
	return node;
}

static void *create(__attribute__((unused)) size_t expected_keys)
{
	struct list *list = zeroed(sizeof(*list));

	pthread_rwlock_init(&list->lock, NULL);
	list->head = new_node(0, MAX_HEIGHT);
	return list;
}

static void destroy(void *store)
{
	struct list *list = store;

	for (struct node *node = list->head, *next; node; node = next) {
		next = node->next[0];
		free(node->value);
		free(node);
	}
	free(list);
}

/* Also gives, for each level, the last node before the key. */
static struct node *find(struct list *list, uint64_t key, struct node *before[MAX_HEIGHT])
{
	struct node *node = list->head;

	for (int level = MAX_HEIGHT - 1; level >= 0; level--) {
		while (node->next[level] && node->next[level]->key < key)
			node = node->next[level];
		before[level] = node;
	}
	return node->next[0] && node->next[0]->key == key ? node->next[0] : NULL;
}

static void put(void *store, uint64_t key, const void *bytes, uint32_t size)
{
	struct list *list = store;
	struct value *value = value_new(bytes, size);
	struct node *before[MAX_HEIGHT];

	pthread_rwlock_wrlock(&list->lock);
	struct node *node = find(list, key, before);

	if (!node) {
		node = new_node(key, height_of(key));
		for (int level = 0; level < height_of(key); level++) {
			node->next[level] = before[level]->next[level];
			before[level]->next[level] = node;
		}
	}

	struct value *old = node->value;
	node->value = value;
	pthread_rwlock_unlock(&list->lock);
	free(old);
}

static bool get(void *store, uint64_t key, value_reader *reader, void *context)
{
	struct list *list = store;
	struct node *before[MAX_HEIGHT];

	pthread_rwlock_rdlock(&list->lock);
	struct node *node = find(list, key, before);

	if (node)
		reader(node->value, context);
	pthread_rwlock_unlock(&list->lock);
	return node;
}

static bool remove_key(void *store, uint64_t key)
{
	struct list *list = store;
	struct node *before[MAX_HEIGHT];

	pthread_rwlock_wrlock(&list->lock);
	struct node *node = find(list, key, before);

	for (int level = 0; node && level < height_of(key); level++)
		before[level]->next[level] = node->next[level];
	pthread_rwlock_unlock(&list->lock);
	if (!node)
		return false;
	free(node->value);
	free(node);
	return true;
}

const struct structure skip_list = { "skiplist", create, destroy, put, get, remove_key };
