/* A plain hash table that holds 200 MB of values, reads a tenth of them, and shows its memory. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define NR_KEYS 200000
#define NR_BUCKETS 65521
#define VALUE_SIZE 1000

struct entry {
	struct entry *next;
	unsigned key;
	char *value;
};

static struct entry *buckets[NR_BUCKETS];

static void put(unsigned key, const char *value)
{
	struct entry *entry = malloc(sizeof(*entry));

	if (!entry || !(entry->value = malloc(VALUE_SIZE)))
		abort();
	memcpy(entry->value, value, VALUE_SIZE);
	entry->key = key;
	entry->next = buckets[key % NR_BUCKETS];
	buckets[key % NR_BUCKETS] = entry;
}

static void get(unsigned key, char *value)
{
	for (struct entry *entry = buckets[key % NR_BUCKETS]; entry; entry = entry->next)
		if (entry->key == key)
			memcpy(value, entry->value, VALUE_SIZE);
}

static long resident_mib(void)
{
	FILE *file = fopen("/proc/self/statm", "r");
	long pages;

	if (!file || fscanf(file, "%*d %ld", &pages) != 1)
		abort();
	fclose(file);
	return pages * sysconf(_SC_PAGESIZE) >> 20;
}

/* Stops once its memory has fallen and settled, or after the number of seconds that it is given. */
int main(int argc, char **argv)
{
	char value[VALUE_SIZE] = "";
	unsigned long sum = 0;

	for (unsigned key = 0; key < NR_KEYS; key++) {
		snprintf(value, sizeof(value), "%u", key);
		put(key, value);
	}

	long loaded = resident_mib(), lowest = loaded, rounds = 20 * (argc > 1 ? atol(argv[1]) : 1);

	for (int steady = 0; rounds-- > 0 && (lowest > loaded / 2 || steady < 20); steady++) {
		sum = 0;
		for (unsigned key = 0; key < NR_KEYS; key += 10) {
			get(key, value);
			sum += atol(value);
		}
		usleep(50000);
		if (resident_mib() < lowest) {
			lowest = resident_mib();
			steady = 0;
		}
	}
	printf("sum %lu, loaded %ld MiB, now %ld MiB\n", sum, loaded, resident_mib());
	return 0;
}
