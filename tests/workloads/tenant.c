/*
 * tenant - a service that keeps checking and rewriting its memory, and does as it is told.
 *
 *   tenant heap|memfd|mapped|cache DIRECTORY
 *
 * Its memory is private, a memfd, a mapped file, or a file used by read() and write(). Each line
 * of input is a command, answered with a line when it is done:
 *
 *   grow MIB plain|random MIB_PER_S   "random" does not compress; a rate of 0 is no limit
 *   place local|slow|bound            where memory goes from now on: node 1 first, or only node 0
 *   work PERCENT PAUSE_MS             uses that much of its memory, pausing between bursts
 *   threads N, fork                   helpers that check it too
 *   exec, user UID, pageout
 *
 * It checks everything before an exec and at the end of its input. It exits with 1 if anything has
 * changed, with 2 if a call fails, and with 128 + N if a child died of signal N.
 */
#include <err.h>
#include <fcntl.h>
#include <linux/mempolicy.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum {
	PAGE = 4096,
	WORDS = PAGE / 8,
	MIB_PAGES = 256,
	MAX_PAGES = 1024 * MIB_PAGES,
	REWRITTEN = 8, /* one page in this many changes; helpers leave those alone */
	SPARSE_STEP = 64
};

static struct {
	uint16_t version;
	bool random;
} pages[MAX_PAGES];
static atomic_size_t nr_pages;
static uint64_t (*memory)[WORDS]; /* NULL for "cache" */
static uint64_t salt;		  /* so that another process's page is never right */
static int file = -1, lifeline[2];
static unsigned long used_percent = 10, pause_ms = 100;

static void need(bool done, const char *what)
{
	if (!done)
		err(2, "%s", what);
}

static uint64_t scramble(uint64_t n)
{
	n = (n ^ n >> 31) * 0x9e3779b97f4a7c15;
	return (n ^ n >> 29) * 0xbf58476d1ce4e5b9 + 1;
}

/* Contents */

static uint64_t key_of(size_t page)
{
	return scramble(salt << 40 | page << 16 | pages[page].version);
}

static uint64_t word_of(uint64_t key, bool random, size_t word)
{
	return random || word % SPARSE_STEP == 0 ? scramble(key + word) : 0;
}

static void write_page(size_t page)
{
	static uint64_t buffer[WORDS];
	uint64_t *words = memory ? memory[page] : memset(buffer, 0, PAGE), key = key_of(page);

	for (size_t word = 0; word < WORDS; word += pages[page].random ? 1 : SPARSE_STEP)
		words[word] = word_of(key, true, word);
	need(memory || pwrite(file, buffer, PAGE, page * PAGE) == PAGE, "write");
}

static void check_words(size_t page, size_t word, size_t end)
{
	uint64_t buffer[WORDS], *words = memory ? memory[page] : buffer, key = key_of(page);
	bool random = pages[page].random;

	need(memory || pread(file, buffer, PAGE, page * PAGE) == PAGE, "read");
	for (; word < end; word++)
		if (words[word] != word_of(key, random, word))
			errx(1, "word %zu of page %zu is %lx, not %lx", word, page, words[word],
			     word_of(key, random, word));
}

static void check_all(bool as_helper)
{
	for (size_t page = 0; page < nr_pages; page++)
		if (!as_helper || page % REWRITTEN)
			check_words(page, 0, WORDS);
}

/* Checks a word of each of `count` pages, and rewrites a few. */
static void burst(uint64_t *chance, size_t count, bool as_helper, size_t percent)
{
	for (size_t used = nr_pages * percent / 100; used && count; count--) {
		size_t page = (*chance = scramble(*chance)) % used;
		size_t word = (*chance >> 40) % (WORDS / SPARSE_STEP) * SPARSE_STEP;

		if (as_helper && page % REWRITTEN == 0)
			continue;
		check_words(page, word, word + 1);
		if (page % REWRITTEN == 0 && *chance >> 58 == 0) {
			pages[page].version++;
			write_page(page);
		}
	}
}

/* Checking takes so much arithmetic that little of its time would be seen as waiting for memory. */
static void read_hard(uint64_t x)
{
	size_t words = nr_pages * used_percent / 100 * WORDS;

	for (int left = 100000; memory && words && left; left--, x = x * 6364136223846793005 + 1)
		(void)((volatile uint64_t *)memory)[(x >> 32) * words >> 32];
}

static bool has_input(int descriptor, int wait_ms)
{
	return poll(&(struct pollfd){ descriptor, POLLIN, 0 }, 1, wait_ms) > 0;
}

/* Commands */

static void grow(size_t mib, bool random, size_t rate)
{
	struct timespec due;

	need(nr_pages + mib * MIB_PAGES <= MAX_PAGES, "growing so far");
	need(file < 0 || !ftruncate(file, (nr_pages + mib * MIB_PAGES) * PAGE), "ftruncate");
	clock_gettime(CLOCK_MONOTONIC, &due);
	for (; mib; mib--) {
		for (size_t page = nr_pages; page < nr_pages + MIB_PAGES; page++) {
			pages[page].random = random;
			write_page(page);
		}
		nr_pages += MIB_PAGES;
		due.tv_nsec += rate ? 1000000000 / rate : 0;
		due.tv_sec += due.tv_nsec / 1000000000;
		due.tv_nsec %= 1000000000;
		clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
		/* Time that was lost is not made up for, or the rate would be no limit. */
		clock_gettime(CLOCK_MONOTONIC, &due);
	}
	need(file < 0 || !fdatasync(file), "fdatasync"); /* only clean cache can be dropped */
}

static void place(const char *where)
{
	unsigned long nodes = !strcmp(where, "slow") ? 2 : !strcmp(where, "bound");
	int mode = MPOL_DEFAULT;

	if (nodes == 2)
		mode = MPOL_PREFERRED;
	else if (nodes)
		mode = MPOL_BIND;

	need(!syscall(SYS_set_mempolicy, mode, &nodes, 8), "set_mempolicy");
}

static void *help(void *unused)
{
	for (uint64_t chance = gettid(); !has_input(lifeline[0], 3000 + chance % 3000);)
		burst(&chance, 4, true, 100);
	return unused;
}

static void start_threads(size_t count)
{
	pthread_attr_t small;
	pthread_t thread;

	pthread_attr_init(&small);
	pthread_attr_setstacksize(&small, 64 << 10);
	for (; count; count--)
		need(!pthread_create(&thread, &small, help, NULL), "pthread_create");
}

static void start_child(void)
{
	pid_t child = fork();

	need(child >= 0, "fork");
	if (child)
		return;
	close(lifeline[1]);
	close(STDOUT_FILENO);
	for (uint64_t chance = getpid(); !has_input(lifeline[0], 200);)
		burst(&chance, 100, true, used_percent);
	check_all(file >= 0);
	_exit(0);
}

static void finish(void)
{
	close(lifeline[1]);
	check_all(false);
	for (int status; wait(&status) > 0;)
		if (status)
			exit(WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status));
}

static void obey(char *line, char **argv)
{
	const char *words[4];

	for (int i = 0; i < 4; i++)
		words[i] = strsep(&line, " \n") ?: "";

	unsigned long number = strtoul(words[1], NULL, 10);

	if (!strcmp(words[0], "grow")) {
		grow(number, !strcmp(words[2], "random"), strtoul(words[3], NULL, 10));
	} else if (!strcmp(words[0], "place")) {
		place(words[1]);
	} else if (!strcmp(words[0], "work")) {
		used_percent = number;
		pause_ms = strtoul(words[2], NULL, 10);
	} else if (!strcmp(words[0], "threads")) {
		start_threads(number);
	} else if (!strcmp(words[0], "fork")) {
		start_child();
	} else if (!strcmp(words[0], "user")) {
		need(!setgid(number) && !setuid(number), "changing user");
	} else if (!strcmp(words[0], "pageout")) {
		need(!madvise(memory, nr_pages * PAGE, MADV_PAGEOUT), "MADV_PAGEOUT");
	} else if (!strcmp(words[0], "exec")) {
		finish();
		dprintf(STDOUT_FILENO, "done\n");
		execv(argv[0], argv);
		err(2, "exec");
	} else {
		errx(2, "%s is no command", words[0]);
	}
	dprintf(STDOUT_FILENO, "done\n");
}

static void open_memory(const char *kind, const char *directory)
{
	bool private = !strcmp(kind, "heap");

	if (!private) {
		file = !strcmp(kind, "memfd")
			       ? memfd_create("tenant", MFD_CLOEXEC)
			       : open(directory, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
		need(file >= 0, kind);
	}
	if (!strcmp(kind, "cache"))
		return;
	memory = mmap(NULL, (size_t)MAX_PAGES * PAGE, PROT_READ | PROT_WRITE,
		      private ? MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE : MAP_SHARED, file, 0);
	need(memory != MAP_FAILED, "mmap");
}

int main(int argc, char **argv)
{
	char line[80];

	if (argc != 3)
		errx(2, "usage: tenant heap|memfd|mapped|cache DIRECTORY");
	salt = getpid();
	open_memory(argv[1], argv[2]);
	need(!pipe2(lifeline, O_CLOEXEC), "pipe");
	setvbuf(stdin, NULL, _IONBF, 0); /* what follows an exec must stay in the pipe */
	for (uint64_t chance = salt;;) {
		if (!pause_ms)
			read_hard(chance);
		if (!has_input(STDIN_FILENO, pause_ms))
			burst(&chance, memory ? 500 : 20, false, used_percent);
		else if (fgets(line, sizeof(line), stdin))
			obey(line, argv);
		else
			break;
	}
	finish();
	return 0;
}
