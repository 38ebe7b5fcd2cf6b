/*
 * store - loads the example store and serves it a workload, as told on standard input.
 *
 *   run COUNT   serve that many requests
 *   window      end libtierobj's window now
 *   survey      describe the values that were asked for since the last survey or window
 *   stats       libtierobj's own figures
 *
 * Each answer is a line of JSON. The checksum depends on every value that was read, but not on
 * the structure, the allocator or the number of threads.
 */
#include <err.h>
#include <getopt.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
#ifdef __TIEROBJ_CC__
#include <tierobj.h>
#endif

#include "store.h"
#include "workload.h"

#define MAX_THREADS 256
#define CHUNK 16384 /* requests are made ahead, so that only serving them is timed */
#define PAGE_SIZE 4096

static const char usage[] =
	"usage: store [--structure NAME] [--keys N] [--size BYTES|FILE] [--threads N]\n"
	"             [--pattern tenth|zipf|FILE] [--updates SHARE] [--removals SHARE]\n"
	"hash tables: lockfree, rwlock, striped\n"
	"skip lists:  skiplist, lockfree-skiplist, lazy-skiplist\n"
	"trees:       btree, occ-btree, masstree, radix";

static struct workload workload = { .nr_items = 1000000, .pattern = "tenth", .size = "1024" };
static const struct structure *structure = &lockfree_table;
static void *store;
static size_t nr_threads = 1;

static struct request requests[CHUNK];
static size_t nr_requests;
static uint64_t nr_served;
static unsigned char *asked_for; /* a bit for each item */

/* A thread serves the items that are its own, so their order is the same in every run. */
static struct client {
	_Alignas(64) pthread_t thread;
	unsigned char *buffer;
	uint64_t checksum;
} clients[MAX_THREADS];

static uint64_t key_of(uint32_t item)
{
	return mix(item + UINT64_C(1));
}

static void put(struct client *client, uint32_t item, uint64_t version)
{
	uint32_t size = workload_size(&workload, item) - sizeof(struct value);

	memset(client->buffer, (int)(mix(version) & 0xff), size);
	structure->put(store, key_of(item), client->buffer, size);
}

static void copy_out(const struct value *value, void *context)
{
	struct client *client = context;

	memcpy(client->buffer, value->bytes, value->size);
	client->checksum += mix((uint64_t)value->size << 16 | client->buffer[0] << 8 |
				client->buffer[value->size - 1]);
}

static void *serve(void *context)
{
	struct client *client = context;

	for (size_t i = 0; i < nr_requests; i++) {
		uint32_t item = requests[i].item;

		if (nr_threads > 1 && &clients[item % nr_threads] != client)
			continue;
		if (requests[i].operation == READ)
			structure->get(store, key_of(item), copy_out, client);
		else if (requests[i].operation == UPDATE)
			put(client, item, nr_served + i);
		else
			client->checksum += structure->remove(store, key_of(item));
	}
	return NULL;
}

static double seconds(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return now.tv_sec + now.tv_nsec / 1e9;
}

static void serve_chunk(void)
{
	for (size_t i = 1; i < nr_threads; i++)
		if (pthread_create(&clients[i].thread, NULL, serve, &clients[i]) != 0)
			errx(1, "cannot start a thread");
	serve(clients);
	for (size_t i = 1; i < nr_threads; i++)
		pthread_join(clients[i].thread, NULL);
	nr_served += nr_requests;
}

static void run(uint64_t count)
{
	double wall = 0, cpu = 0;
	uint64_t checksum = 0;

	for (; count; count -= nr_requests) {
		nr_requests = count < CHUNK ? count : CHUNK;
		for (size_t i = 0; i < nr_requests; i++) {
			requests[i] = workload_next(&workload);
			asked_for[requests[i].item / 8] |= 1 << requests[i].item % 8;
		}
		wall -= seconds(CLOCK_MONOTONIC);
		cpu -= seconds(CLOCK_PROCESS_CPUTIME_ID);
		serve_chunk();
		cpu += seconds(CLOCK_PROCESS_CPUTIME_ID);
		wall += seconds(CLOCK_MONOTONIC);
	}
	for (size_t i = 0; i < nr_threads; i++)
		checksum += clients[i].checksum;
	printf("{\"seconds\": %f, \"cpu_seconds\": %f, \"checksum\": %lu}\n", wall, cpu, checksum);
}

struct survey {
	size_t nr_values, bytes, nr_on_first_node, nr_pages, capacity;
	uintptr_t *pages;
};

static void note_value(const struct value *value, void *context)
{
	struct survey *survey = context;
	uintptr_t start = (uintptr_t)value, end = (uintptr_t)(value->bytes + value->size);
	int node = -1;

	survey->nr_values++;
	survey->bytes += end - start;
	syscall(SYS_move_pages, 0, 1, &start, NULL, &node, 0);
	survey->nr_on_first_node += node == 0;
	for (uintptr_t page = start / PAGE_SIZE; page <= (end - 1) / PAGE_SIZE; page++) {
		if (survey->nr_pages == survey->capacity) {
			survey->capacity = 2 * survey->capacity;
			survey->pages = realloc(survey->pages, survey->capacity * sizeof(page));
			if (!survey->pages)
				abort();
		}
		survey->pages[survey->nr_pages++] = page;
	}
}

static int compare_pages(const void *a, const void *b)
{
	return (*(const uintptr_t *)a > *(const uintptr_t *)b) -
	       (*(const uintptr_t *)a < *(const uintptr_t *)b);
}

/* From the values' addresses and the kernel alone, so that it is the same for both builds. */
static void take_survey(void)
{
	struct survey survey = { .pages = zeroed(sizeof(uintptr_t)), .capacity = 1 };
	size_t nr_distinct = 0;

	for (uint32_t item = 0; item < workload.nr_items; item++)
		if (asked_for[item / 8] >> item % 8 & 1)
			structure->get(store, key_of(item), note_value, &survey);
	qsort(survey.pages, survey.nr_pages, sizeof(*survey.pages), compare_pages);
	for (size_t i = 0; i < survey.nr_pages; i++)
		nr_distinct += i == 0 || survey.pages[i] != survey.pages[i - 1];
	printf("{\"values\": %zu, \"value_bytes\": %zu, \"page_bytes\": %zu, \"on_node_0\": %zu}\n",
	       survey.nr_values, survey.bytes, nr_distinct * PAGE_SIZE, survey.nr_on_first_node);
	free(survey.pages);
}

static void print_stats(bool end_window)
{
#ifdef __TIEROBJ_CC__
	struct tobj_stats stats = { .size = sizeof(stats) };

	if (end_window)
		tobj_collect();
	tobj_get_stats(&stats);
	printf("{\"windows\": %lu, \"cold_threshold\": %u, \"moved\": %lu, "
	       "\"metadata_bytes\": %lu, \"collector_seconds\": %f}\n",
	       stats.windows, stats.cold_threshold,
	       stats.promoted + stats.demoted + stats.compacted, stats.metadata_bytes,
	       stats.collector_cpu_ns / 1e9);
#else
	(void)end_window;
	puts("{}");
#endif
}

static void obey(const char *line)
{
	uint64_t count;

	if (sscanf(line, "run %lu", &count) == 1) {
		run(count);
	} else if (strcmp(line, "stats\n") == 0) {
		print_stats(false);
	} else if (strcmp(line, "window\n") == 0 || strcmp(line, "survey\n") == 0) {
		if (*line == 'w')
			print_stats(true);
		else
			take_survey();
		memset(asked_for, 0, workload.nr_items / 8 + 1);
	} else {
		errx(2, "the commands are `run COUNT`, `window`, `survey` and `stats`");
	}
}

static double number(const char *text, double lowest, double highest)
{
	char *end;
	double value = strtod(text, &end);

	if (*end || end == text || !(value >= lowest && value <= highest))
		errx(2, "%s is not a number between %.0f and %.0f", text, lowest, highest);
	return value;
}

static void read_options(int argc, char **argv)
{
	static const struct option options[] = {
		{ "structure", required_argument, NULL, 'S' },
		{ "keys", required_argument, NULL, 'k' },
		{ "size", required_argument, NULL, 's' },
		{ "pattern", required_argument, NULL, 'p' },
		{ "updates", required_argument, NULL, 'u' },
		{ "removals", required_argument, NULL, 'r' },
		{ "threads", required_argument, NULL, 't' },
		{ 0 },
	};

	for (int option; (option = getopt_long(argc, argv, "", options, NULL)) != -1;) {
		switch (option) {
		case 'S':
			structure = structure_named(optarg);
			if (!structure)
				errx(2, "no structure is named %s\n%s", optarg, usage);
			break;
		case 'k':
			workload.nr_items = number(optarg, 10, 1e9);
			break;
		case 's':
			workload.size = optarg;
			break;
		case 'p':
			workload.pattern = optarg;
			break;
		case 'u':
			workload.update_share = number(optarg, 0, 1);
			break;
		case 'r':
			workload.remove_share = number(optarg, 0, 1);
			break;
		case 't':
			nr_threads = number(optarg, 1, MAX_THREADS);
			break;
		default:
			errx(2, "%s", usage);
		}
	}
	if (optind < argc)
		errx(2, "%s", usage);
}

static void *do_nothing(void *argument)
{
	return argument;
}

int main(int argc, char **argv)
{
	char line[64];

	read_options(argc, argv);
	workload_prepare(&workload);
	asked_for = zeroed(workload.nr_items / 8 + 1);
	for (size_t i = 0; i < nr_threads; i++)
		clients[i].buffer = zeroed(workload.largest_size);
	/* glibc skips atomics until a process has had a second thread, as any real server has. */
	if (pthread_create(&clients->thread, NULL, do_nothing, NULL) == 0)
		pthread_join(clients->thread, NULL);

	store = structure->create(workload.nr_items);
	for (uint32_t item = 0; item < workload.nr_items; item++)
		put(clients, item, item);
	setlinebuf(stdout);
	printf("{\"pid\": %d}\n", getpid());
	while (fgets(line, sizeof(line), stdin))
		obey(line);
	structure->destroy(store);
	return 0;
}
