/*
 * A small cache in the manner of a real server: it has an allocator of its own that counts bytes,
 * and strings with a header before them. It holds 200 MB, reads a tenth, and shows its memory.
 */
#include <malloc.h>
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

struct header {
	size_t length;
	char text[];
};

static struct entry *buckets[NR_BUCKETS];
static size_t used_bytes;
const char *last_stored; /* for a debugger */

static void *allocate(size_t size)
{
	void *memory = malloc(size);

	if (!memory)
		abort();
	used_bytes += malloc_usable_size(memory);
	return memory;
}

static char *string_new(const char *text, size_t length)
{
	struct header *header = allocate(sizeof(*header) + length);

	header->length = length;
	return memcpy(header->text, text, length);
}

static size_t string_length(const char *string)
{
	return ((const struct header *)string - 1)->length;
}

static void put(unsigned key, const char *value)
{
	struct entry *entry = allocate(sizeof(*entry));

	entry->value = string_new(value, VALUE_SIZE);
	last_stored = entry->value;
	entry->key = key;
	entry->next = buckets[key % NR_BUCKETS];
	buckets[key % NR_BUCKETS] = entry;
}

static void get(unsigned key, char *value)
{
	for (struct entry *entry = buckets[key % NR_BUCKETS]; entry; entry = entry->next)
		if (entry->key == key)
			memcpy(value, entry->value, string_length(entry->value));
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
	printf("sum %lu, allocated %zu MiB, now %ld MiB in memory\n", sum, used_bytes >> 20,
	       resident_mib());
	return 0;
}
