/*
 * sharer - several processes hold one piece of memory, and keep reading its last part.
 *
 *   sharer [KEY=VALUE]...
 *
 *   kind=memfd   memfd, sysv, posix or file, mapped shared; anonymous, likewise; fork, private
 *                memory that the children inherit; or cache, a file that is read and never mapped
 *   path=FILE    for file and cache; it is created, and removed at the end
 *   mib=64 hot=0 the sizes of the whole and of the part that is read
 *   processes=1  that hold it, the first included
 *   brief=0      1: only children that live for 50 ms read the hot part
 *   write=0      1: fill it through write(), so that the cold part is in no page table
 *   huge=0       1: ask for huge pages
 *
 * Prints a line of JSON when it is ready. For each byte of input it prints where the kernel says
 * that the hot part is. When its input closes it checks the contents, and exits 1 if they changed.
 */
#include <err.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/shm.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum {
	PAGE = 4096,
	HUGE_PAGE = 2 << 20,
	PAGES_PER_MIB = 256,
	WORDS = PAGE / 8
};
enum {
	BRIEF_MS = 50,
	READS_BETWEEN_RESTS = 4096,
	REST_MS = 1
};
enum {
	CHANGED = 1,
	UNUSABLE = 2
};

static const char *kind = "memfd", *path;
static size_t mib = 64, hot_mib, processes = 1, brief, by_write, huge;
static size_t pages, hot_pages;
static uint64_t *memory; /* NULL for the kind "cache" */
static int fd = -1;

static bool is(const char *name)
{
	return !strcmp(kind, name);
}

static uint64_t scramble(uint64_t n)
{
	n = (n ^ n >> 31) * 0x9e3779b97f4a7c15;
	return (n ^ n >> 29) * 0xbf58476d1ce4e5b9 + 1;
}

static uint64_t now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static void parse(char *word)
{
	static const struct {
		const char *key;
		size_t *value;
	} numbers[] = { { "mib", &mib },     { "hot", &hot_mib },    { "processes", &processes },
			{ "brief", &brief }, { "write", &by_write }, { "huge", &huge } };
	const char *key = strsep(&word, "=");

	if (!word || !*word)
		errx(UNUSABLE, "%s needs a value", key);
	if (!strcmp(key, "kind") || !strcmp(key, "path")) {
		if (*key == 'k')
			kind = word;
		else
			path = word;
		return;
	}
	for (size_t i = 0; i < sizeof(numbers) / sizeof(*numbers); i++) {
		if (strcmp(key, numbers[i].key))
			continue;
		*numbers[i].value = strtoul(word, &word, 10);
		if (*word)
			errx(UNUSABLE, "%s must be a number", key);
		return;
	}
	errx(UNUSABLE, "unknown key %s", key);
}

static uint64_t *map(int flags, size_t bytes)
{
	void *address = mmap(NULL, bytes, PROT_READ | PROT_WRITE, flags, fd, 0);

	if (address == MAP_FAILED)
		err(UNUSABLE, "mmap");
	return address;
}

static int open_backing(void)
{
	char name[32];

	if (is("memfd"))
		return memfd_create("sharer", 0);
	if (is("posix")) {
		snprintf(name, sizeof(name), "/sharer-%d", getpid());

		int opened = shm_open(name, O_RDWR | O_CREAT | O_EXCL, 0600);

		shm_unlink(name);
		return opened;
	}
	if (!is("file") && !is("cache"))
		errx(UNUSABLE, "unknown kind %s", kind);
	if (!path)
		errx(UNUSABLE, "kind=%s needs a path", kind);
	return open(path, O_RDWR | O_CREAT | O_EXCL, 0600);
}

static void allocate(void)
{
	size_t bytes = pages * PAGE;

	if (is("fork")) {
		memory = map(MAP_PRIVATE | MAP_ANONYMOUS, bytes + HUGE_PAGE);
		memory += -(uintptr_t)memory % HUGE_PAGE / 8;
	} else if (is("anonymous")) {
		memory = map(MAP_SHARED | MAP_ANONYMOUS, bytes);
	} else if (is("sysv")) {
		int id = shmget(IPC_PRIVATE, bytes, 0600);

		memory = shmat(id, NULL, 0);
		if (shmctl(id, IPC_RMID, NULL) || (intptr_t)memory == -1)
			err(UNUSABLE, "System V shared memory");
	} else {
		fd = open_backing();
		if (fd < 0 || ftruncate(fd, (off_t)bytes))
			err(UNUSABLE, "%s", path ? path : kind);
		if (!is("cache"))
			memory = map(MAP_SHARED, bytes);
	}
	if (memory)
		madvise(memory, bytes, huge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
}

/* A quarter of each page is random, so it compresses about as a database does. */
static void compose(uint64_t *words, size_t page)
{
	for (size_t i = 0; i < WORDS / 4; i++)
		words[i] = scramble(page * WORDS + i);
}

static void fill(void)
{
	uint64_t words[WORDS] = { 0 };

	if (by_write && fd < 0)
		errx(UNUSABLE, "kind=%s cannot be filled through write()", kind);
	for (size_t page = 0; page < pages; page++) {
		compose(words, page);
		if (memory && !by_write)
			memcpy(memory + page * WORDS, words, PAGE);
		else if (write(fd, words, PAGE) != PAGE)
			err(UNUSABLE, "write");
	}
	if (path && fsync(fd))
		err(UNUSABLE, "fsync");
}

static const uint64_t *read_page(size_t page)
{
	static uint64_t words[WORDS];

	if (memory)
		return memory + page * WORDS;
	if (pread(fd, words, PAGE, (off_t)(page * PAGE)) != PAGE)
		err(UNUSABLE, "read");
	return words;
}

static void check_word(size_t page, size_t word)
{
	if (read_page(page)[word] != scramble(page * WORDS + word))
		errx(CHANGED, "page %zu has changed", page);
}

static void read_hot_part(void)
{
	static uint64_t draws;
	uint64_t seed = (uint64_t)getpid() << 40;

	for (int i = 0; i < READS_BETWEEN_RESTS / (memory ? 1 : 16); i++) {
		uint64_t draw = scramble(seed + draws++);

		check_word(pages - 1 - (draw >> 24) % hot_pages, (draw >> 8) % (WORDS / 4));
	}
}

static pid_t start_child(void)
{
	pid_t child = fork();

	if (child < 0)
		err(UNUSABLE, "fork");
	if (!child)
		prctl(PR_SET_PDEATHSIG, SIGKILL);
	return child;
}

static void finish_child(pid_t child)
{
	int status;

	if (waitpid(child, &status, 0) < 0 || status)
		errx(CHANGED, "process %d failed", child);
}

static void work(void)
{
	if (!hot_pages)
		return;
	if (!brief) {
		read_hot_part();
		return;
	}

	pid_t child = start_child();

	if (!child) {
		for (uint64_t end = now_ms() + BRIEF_MS; now_ms() < end;)
			read_hot_part();
		_exit(0);
	}
	finish_child(child);
}

/* Works until there is something to read, or nothing more. Returns whether there was. */
static bool work_until_input(int input)
{
	struct pollfd ready = { .fd = input, .events = POLLIN };
	char byte;

	while (poll(&ready, 1, hot_pages ? REST_MS : -1) <= 0)
		work();
	return read(input, &byte, 1) == 1;
}

/* Runs in a child, because asking for a page's node takes a page table entry. */
static void report(void)
{
	uint64_t *hot =
		(memory ? memory : map(MAP_SHARED, pages * PAGE)) + (pages - hot_pages) * WORDS;
	unsigned char *in_core = calloc(hot_pages + 1, 1);
	size_t resident = 0, fast = 0;

	if (!in_core || mincore(hot, hot_pages * PAGE, in_core))
		err(UNUSABLE, "mincore");
	for (size_t page = 0; page < hot_pages; page++) {
		volatile uint64_t *address = hot + page * WORDS;
		int node = -1;

		if (!(in_core[page] & 1))
			continue;
		(void)*address;
		syscall(SYS_move_pages, 0, 1UL, &address, NULL, &node, 0);
		resident++;
		fast += node == 0;
	}
	dprintf(STDOUT_FILENO, "{\"hot_pages\": %zu, \"resident\": %zu, \"fast\": %zu}\n",
		hot_pages, resident, fast);
	_exit(0);
}

static int check_contents(void)
{
	uint64_t words[WORDS] = { 0 };

	for (size_t page = 0; page < pages; page++) {
		compose(words, page);
		if (memcmp(read_page(page), words, PAGE))
			errx(CHANGED, "page %zu has changed", page);
	}
	return 0;
}

/* Writes to `ready`, and then works until the first process closes `running`. */
static void run_worker(int ready, int running)
{
	/* fork() does not copy the page tables of a shared mapping. */
	for (size_t page = 0; memory && !by_write && page < pages; page++)
		check_word(page, 0);
	if (write(ready, "", 1) != 1)
		err(UNUSABLE, "write");
	work_until_input(running);
	_exit(0);
}

int main(int argc, char **argv)
{
	int ready[2], running[2];
	char byte;

	for (int i = 1; i < argc; i++)
		parse(argv[i]);
	if (!mib || hot_mib > mib || !processes)
		errx(UNUSABLE, "mib and processes must be positive, and hot at most mib");
	pages = mib * PAGES_PER_MIB;
	hot_pages = hot_mib * PAGES_PER_MIB;
	allocate();
	fill();

	if (pipe(ready) || pipe(running))
		err(UNUSABLE, "pipe");
	dprintf(STDOUT_FILENO, "{\"pids\": [%d", getpid());
	for (size_t i = 1; i < processes; i++) {
		pid_t child = start_child();

		if (!child) {
			close(running[1]);
			run_worker(ready[1], running[0]);
		}
		if (read(ready[0], &byte, 1) != 1)
			err(UNUSABLE, "read");
		dprintf(STDOUT_FILENO, ", %d", child);
	}
	dprintf(STDOUT_FILENO, "]}\n");

	while (work_until_input(STDIN_FILENO)) {
		pid_t child = start_child();

		if (!child)
			report();
		finish_child(child);
	}
	close(running[1]);
	for (size_t i = 1; i < processes; i++)
		finish_child(-1);
	if (path)
		unlink(path);
	return check_contents();
}
