/* A table on Debian's uthash, with its entries also on a list from <sys/queue.h>. */
#include <sys/queue.h>
#include <uthash.h>

#include "migrate.h"

struct entry {
	int key;
	char *TOBJ_MANAGED text;
	UT_hash_handle hh;
	TAILQ_ENTRY(entry) by_age;
};

static struct entry *table;
static TAILQ_HEAD(, entry) oldest_first = TAILQ_HEAD_INITIALIZER(oldest_first);

static struct entry *find(int key)
{
	struct entry *entry;

	HASH_FIND_INT(table, &key, entry);
	return entry;
}

static void append(int key, const char *word)
{
	struct entry *entry = find(key);

	if (!entry) {
		entry = malloc(sizeof(*entry));
		entry->key = key;
		entry->text = strdup("");
		HASH_ADD_INT(table, key, entry);
		TAILQ_INSERT_TAIL(&oldest_first, entry, by_age);
	}
	entry->text = realloc(entry->text, strlen(entry->text) + strlen(word) + 1);
	strcat(entry->text, word);
}

static void drop(struct entry *entry)
{
	HASH_DEL(table, entry);
	TAILQ_REMOVE(&oldest_first, entry, by_age);
	free(entry->text);
	free(entry);
}

static int by_text(const struct entry *a, const struct entry *b)
{
	return strcmp(a->text, b->text);
}

int main(void)
{
	struct entry *entry, *next;
	unsigned seed = 1;
	char word[16];

	for (int step = 1; step <= 100000; step++) {
		int limit = 1 + rand_r(&seed) % 4000;
		int key = rand_r(&seed) % limit;

		snprintf(word, sizeof(word), "%d ", step);
		if (step % 4)
			append(key, word);
		else if ((entry = find(key)))
			drop(entry);
		if (step % 10000 == 0) {
			printf("%s\n", TAILQ_FIRST(&oldest_first)->text);
			migrate();
		}
	}
	require_tiered(HASH_COUNT(table));
	require_moves(10000);
	HASH_SORT(table, by_text);
	HASH_ITER(hh, table, entry, next)
	{
		printf("%d: %s\n", entry->key, entry->text);
		drop(entry);
	}
	require_tiered(0);
	return 0;
}
