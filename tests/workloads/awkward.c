/*
 * awkward - legal programs that are hard to manage.
 *
 *   awkward [--slow] [--user UID] MODE [ARGUMENT...]
 *
 * Prints its pid when it is ready, and runs until it is killed. --slow starts the memory that it
 * fills on node 1. --user changes user, once nothing needs root any more.
 *
 *   threads N            N waiting threads, and a last one that reads 32 MiB
 *   processes N          N waiting children, which die with it
 *   mappings N           N mappings of a page, half of them filled
 *   sparse MIB           a reservation, with 16 MiB filled in 16 pieces
 *   headless             the first thread exits; another reads 32 MiB, and prints its tid too
 *   protecting [N]       N threads (4) keep taking the mmap lock for long, beside one that computes
 *   stuck [later]        holds its mmap lock for good, with "later" from SIGUSR1 on, while a thread
 *                        reads 32 MiB. Needs root and FUSE, but mounts nothing that others can see
 *   stuck exec           likewise, and a child that shares its memory gets stuck in execve(). The
 *                        child's pid is printed too
 *   frozen-writer FILE   reads 32 MiB after SIGUSR1, and is stuck if FILE's file system is frozen
 *   bound MIB MIB_PER_S  grows on node 0 alone, and then exits
 *   hot MIB              reads it at random
 *   lazy MIB             fills it, and frees half with MADV_FREE
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <linux/fuse.h>
#include <linux/mempolicy.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#define MIB ((size_t)1 << 20)
#define PAGE ((size_t)4096)
#define PROTECTED_SIZE (32768 * MIB) /* only ever read, so it takes page tables and no memory */

static bool starts_slow;
static uid_t user;
static size_t hot_size = 32 * MIB;
static int mapped_file;

static void need(bool done, const char *what)
{
	if (!done)
		err(2, "%s", what);
}

static size_t number(const char *text)
{
	char *end;
	size_t value = strtoull(text, &end, 10);

	if (end == text || *end)
		errx(2, "%s is not a number", text);
	return value;
}

static void change_user(void)
{
	if (!user || user == getuid())
		return;
	need(!setgroups(0, NULL) && !setgid(user) && !setuid(user), "changing user");
	prctl(PR_SET_DUMPABLE, 1); /* as after an exec, so that its /proc files are that user's */
}

static void announce(void)
{
	dprintf(STDOUT_FILENO, "%d\n", getpid());
}

static void *wait_forever(void *unused)
{
	for (;;)
		pause();
	return unused;
}

static void await_signal(void)
{
	sigset_t wanted;

	sigemptyset(&wanted);
	sigaddset(&wanted, SIGUSR1);
	sigwait(&wanted, &(int){ 0 });
}

static void start_thread(void *(*function)(void *), void *argument)
{
	pthread_attr_t small;
	pthread_t thread;

	pthread_attr_init(&small);
	pthread_attr_setstacksize(&small, 64 << 10);
	errno = pthread_create(&thread, &small, function, argument);
	need(!errno, "starting a thread");
}

static bool is_child(void)
{
	pid_t parent = getpid(), child = fork();

	need(child >= 0, "fork");
	if (child)
		return false;
	change_user(); /* the signal is sent with the parent's rights at its death */
	if (prctl(PR_SET_PDEATHSIG, SIGKILL) || getppid() != parent)
		_exit(0);
	return true;
}

/* Memory */

static void set_policy(int mode, unsigned long nodes)
{
	need(!syscall(SYS_set_mempolicy, mode, &nodes, 8), "set_mempolicy");
}

static char *reserve(size_t size, int protection)
{
	char *memory =
		mmap(NULL, size, protection, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	need(memory != MAP_FAILED, "mmap");
	return memory;
}

static char *fill(char *memory, size_t size)
{
	if (starts_slow)
		set_policy(MPOL_PREFERRED, 1 << 1);
	memset(memory, 1, size);
	if (starts_slow)
		set_policy(MPOL_DEFAULT, 0);
	return memory;
}

static char *filled(size_t size)
{
	return fill(reserve(size, PROT_READ | PROT_WRITE), size);
}

static void *read_forever(void *memory)
{
	for (uint64_t x = 1; memory; x = x * 6364136223846793005 + 1)
		(void)((volatile char *)memory)[(x >> 24) % hot_size];
	return NULL;
}

/* A file whose reads are never answered */

static void answer(int device, uint64_t request, int error, void *body, size_t size)
{
	struct fuse_out_header header = { sizeof(header) + size, -error, request };

	need(writev(device, (struct iovec[]){ { &header, sizeof(header) }, { body, size } }, 2) > 0,
	     "answering FUSE");
}

/*
 * Stops at the first close(). Later requests are not even taken, and there is no readahead,
 * because only a wait for a request that is still queued can be ended by SIGKILL.
 */
static void serve_until_flushed(int device)
{
	static uint64_t buffer[FUSE_MIN_READ_BUFFER];
	const struct fuse_in_header *in = (void *)buffer;
	struct fuse_init_out init = { .major = 7, .minor = 31, .max_write = PAGE };
	struct fuse_attr_out attributes = { .attr_valid = INT32_MAX,
					    .attr = { .ino = 1, .size = PAGE, .mode = 0100444 } };
	struct fuse_open_out opened = { .open_flags = FOPEN_DIRECT_IO };

	do {
		need(read(device, buffer, sizeof(buffer)) > 0, "reading /dev/fuse");
		if (in->opcode == FUSE_INIT)
			answer(device, in->unique, 0, &init, sizeof(init));
		else if (in->opcode == FUSE_GETATTR)
			answer(device, in->unique, 0, &attributes, sizeof(attributes));
		else if (in->opcode == FUSE_OPEN)
			answer(device, in->unique, 0, &opened, sizeof(opened));
		else
			answer(device, in->unique, ENOSYS, NULL, 0);
	} while (in->opcode != FUSE_FLUSH);
}

static int open_silent_file(void)
{
	int device = open("/dev/fuse", O_RDWR), context = fsopen("fuse", 0);
	char text[32];

	need(device >= 0 && context >= 0, "FUSE");
	snprintf(text, sizeof(text), "%d", device);
	fsconfig(context, FSCONFIG_SET_STRING, "fd", text, 0);
	fsconfig(context, FSCONFIG_SET_STRING, "rootmode", "100000", 0);
	fsconfig(context, FSCONFIG_SET_STRING, "user_id", "0", 0);
	fsconfig(context, FSCONFIG_SET_STRING, "group_id", "0", 0);
	fsconfig(context, FSCONFIG_SET_FLAG, "allow_other", NULL, 0);
	need(!fsconfig(context, FSCONFIG_CMD_CREATE, NULL, NULL, 0), "making a FUSE file system");
	snprintf(text, sizeof(text), "/proc/self/fd/%d", fsmount(context, 0, 0));
	if (is_child()) {
		serve_until_flushed(device);
		wait_forever(NULL);
	}
	close(device);

	int file = open(text, O_RDONLY);

	/* The kernel learns the size only when someone asks. */
	need(file >= 0 && !fstat(file, &(struct stat){ 0 }), "opening the FUSE file");
	close(dup(file));
	return file;
}

/* Modes */

static void threads(char **arguments)
{
	char *memory = filled(hot_size);

	for (size_t left = number(arguments[0]); left; left--)
		start_thread(wait_forever, NULL);
	start_thread(read_forever, memory);
	announce();
}

static void processes(char **arguments)
{
	for (size_t left = number(arguments[0]); left; left--)
		if (is_child())
			return;
	announce();
}

static void mappings(char **arguments)
{
	size_t count = number(arguments[0]);
	char *memory = reserve(count * PAGE, PROT_READ);

	for (size_t page = 0; page < count; page += 2) {
		need(!mprotect(memory + page * PAGE, PAGE, PROT_READ | PROT_WRITE), "mprotect");
		fill(memory + page * PAGE, PAGE);
	}
	announce();
}

static void sparse(char **arguments)
{
	size_t size = number(arguments[0]) * MIB;
	char *memory = reserve(size, PROT_READ | PROT_WRITE);

	if (size < 16 * MIB)
		errx(2, "sparse needs 16 MiB or more");
	madvise(memory, size, MADV_NOHUGEPAGE);
	for (size_t piece = 0; piece < 16; piece++)
		fill(memory + size / 16 * piece, MIB);
	announce();
}

static void *announce_and_read(void *memory)
{
	dprintf(STDOUT_FILENO, "%d %d\n", getpid(), gettid());
	return read_forever(memory);
}

static void headless(char **arguments)
{
	(void)arguments;
	start_thread(announce_and_read, filled(hot_size));
	pthread_exit(NULL);
}

static void *protect_forever(void *heap)
{
	while (!mprotect(heap, PROTECTED_SIZE, PROT_NONE))
		mprotect(heap, PROTECTED_SIZE, PROT_READ);
	err(2, "mprotect");
}

static void protecting(char **arguments)
{
	char *heap = reserve(PROTECTED_SIZE, PROT_READ);
	long sum = 0;

	madvise(heap, PROTECTED_SIZE, MADV_NOHUGEPAGE);
	need(!madvise(heap, PROTECTED_SIZE, MADV_POPULATE_READ), "populating");
	for (size_t left = arguments[0] ? number(arguments[0]) : 4; left; left--)
		start_thread(protect_forever, heap);
	announce();
	/* Much code, so that most samples land on an instruction that has not been read before. */
	for (;;)
		__asm__ volatile(".rept 50000\n imul %1, %0\n .endr" : "+r"(sum) : "m"(hot_size));
}

static void *map_file(void *address, int protection, int flags)
{
	void *memory = mmap(address, PAGE, protection, flags, mapped_file, 0);

	need(memory != MAP_FAILED, "mapping the file");
	return memory;
}

static void *read_once(void *address)
{
	(void)*(volatile char *)address;
	return NULL;
}

/*
 * A fault waits for the file with its page locked, and mapping the file again waits for that page
 * with the mmap lock held. Replacing a mapping also stops readers of maps who lock each singly.
 */
/* What it touches after the pause is in memory already, or it would get stuck too early. */
static int exec_soon(void *unused)
{
	char *words[] = { (char[]){ "/bin/true" }, NULL };

	prctl(PR_SET_PDEATHSIG, SIGKILL);
	syscall(SYS_nanosleep, &(struct timespec){ 1, 0 }, unused);
	return syscall(SYS_execve, words[0], words, words + 1);
}

static void stuck(char **arguments)
{
	mapped_file = open_silent_file();
	change_user();

	void *page = map_file(NULL, PROT_READ, MAP_PRIVATE), *replaced = reserve(PAGE, PROT_NONE);

	start_thread(read_forever, filled(hot_size));
	if (arguments[0] && !strcmp(arguments[0], "exec")) {
		static char stack[1 << 16] __attribute__((aligned(16)));

		dprintf(1, "%d %d\n", getpid(),
			clone(exec_soon, stack + sizeof(stack), CLONE_VM | SIGCHLD, NULL));
	} else {
		announce();
		if (arguments[0])
			await_signal();
	}
	start_thread(read_once, page);
	usleep(500000);
	map_file(replaced, PROT_READ, MAP_PRIVATE | MAP_FIXED);
	errx(2, "this kernel did not keep the mmap lock");
}

/* Readers queue behind a writer who waits. */
static void *want_the_lock(void *unused)
{
	usleep(500000);
	reserve(PAGE, PROT_NONE);
	return unused;
}

static void *write_later(void *address)
{
	usleep(250000); /* starting a thread takes the lock too */
	*(volatile char *)address = 1;
	return NULL;
}

static void frozen_writer(char **arguments)
{
	need((mapped_file = open(arguments[0], O_RDWR)) >= 0, arguments[0]);

	char *memory = filled(hot_size), *page = map_file(NULL, PROT_READ | PROT_WRITE, MAP_SHARED);

	announce();
	await_signal();
	start_thread(want_the_lock, NULL);
	start_thread(write_later, page);
	sleep(1);
	read_forever(memory);
}

static void bound(char **arguments)
{
	size_t mib = number(arguments[0]), rate = number(arguments[1]);

	set_policy(MPOL_BIND, 1 << 0);
	announce();
	for (; mib; mib--) {
		memset(reserve(MIB, PROT_READ | PROT_WRITE), 1, MIB);
		usleep(rate ? 1000000 / rate : 0);
	}
	exit(0);
}

static void hot(char **arguments)
{
	char *memory = filled(hot_size = number(arguments[0]) * MIB);

	announce();
	read_forever(memory);
}

static void lazy(char **arguments)
{
	size_t size = number(arguments[0]) * MIB;

	need(!madvise(filled(size), size / 2, MADV_FREE), "MADV_FREE");
	announce();
}

static const struct mode {
	const char *name;
	void (*run)(char **arguments);
	int least, most;
} modes[] = {
	{ "threads", threads, 1, 1 },	{ "processes", processes, 1, 1 },
	{ "mappings", mappings, 1, 1 }, { "sparse", sparse, 1, 1 },
	{ "headless", headless, 0, 0 }, { "protecting", protecting, 0, 1 },
	{ "stuck", stuck, 0, 1 },	{ "frozen-writer", frozen_writer, 1, 1 },
	{ "bound", bound, 2, 2 },	{ "hot", hot, 1, 1 },
	{ "lazy", lazy, 1, 1 },
};

int main(int argc, char **argv)
{
	sigset_t awaited;
	int at = 1;

	sigemptyset(&awaited);
	sigaddset(&awaited, SIGUSR1);
	sigprocmask(SIG_BLOCK, &awaited, NULL);
	for (; at < argc - 1; at++) {
		if (!strcmp(argv[at], "--slow"))
			starts_slow = true;
		else if (!strcmp(argv[at], "--user"))
			user = number(argv[++at]);
		else
			break;
	}
	for (size_t i = 0; at < argc && i < sizeof(modes) / sizeof(*modes); i++) {
		int given = argc - at - 1;

		if (strcmp(argv[at], modes[i].name) || given < modes[i].least ||
		    given > modes[i].most)
			continue;
		if (modes[i].run != stuck)
			change_user();
		modes[i].run(argv + at + 1);
		wait_forever(NULL);
	}
	errx(2, "usage: awkward [--slow] [--user UID] MODE [ARGUMENT...]");
}
