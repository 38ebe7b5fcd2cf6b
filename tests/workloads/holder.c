/*
 * holder - holds memory of one kind, and checks it when its standard input closes.
 *
 *   holder MIB plain|locked|shared|pinned|random|threads
 *
 * Prints the memory's address. "shared" is also mapped by a child, "random" does not compress,
 * and "threads" starts, for each line of input, a thread that reads the next quarter of it.
 * "pinned" may be in huge pages, and the page that starts its second MiB cannot be migrated.
 */
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

static size_t words;

static uint64_t scramble(uint64_t n)
{
	n = (n ^ n >> 31) * 0x9e3779b97f4a7c15;
	return (n ^ n >> 29) * 0xbf58476d1ce4e5b9 + 1;
}

static void *read_quarter(void *start)
{
	const volatile uint64_t *quarter = start;

	for (uint64_t n = 0; quarter; n++)
		(void)quarter[scramble(n) % (words / 4)];
	return NULL;
}

/* A pipe holds on to the page until it is read. */
static int pin(void *address)
{
	int ends[2];

	return pipe(ends) || vmsplice(ends[1], &(struct iovec){ address, 1 }, 1, 0) != 1;
}

int main(int argc, char **argv)
{
	if (argc != 3)
		return 2;
	words = strtoul(argv[1], NULL, 10) << 17;

	size_t step = strcmp(argv[2], "random") ? 64 : 1;
	uint64_t *memory =
		mmap(NULL, words * 8, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	pthread_t thread;

	if (memory == MAP_FAILED)
		return 2;
	if (strcmp(argv[2], "pinned"))
		madvise(memory, words * 8, MADV_NOHUGEPAGE);
	for (size_t i = 0; i < words; i += step)
		memory[i] = scramble(i);
	if (!strcmp(argv[2], "locked") && mlock(memory, words * 4))
		return 2;
	if (!strcmp(argv[2], "pinned") && pin(memory + (1 << 17)))
		return 2;
	if (!strcmp(argv[2], "shared") && !fork()) {
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		pause();
	}
	printf("%lu\n", (uintptr_t)memory);
	fflush(stdout);
	for (int c, started = 0; (c = getchar()) != EOF;)
		if (c == '\n' && !strcmp(argv[2], "threads"))
			pthread_create(&thread, NULL, read_quarter,
				       memory + started++ % 4 * words / 4);
	for (size_t i = 0; i < words; i += step)
		if (memory[i] != scramble(i))
			return 1;
	return 0;
}
