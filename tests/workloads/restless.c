/*
 * restless - does something drastic while its pages are being moved off node 0.
 *
 *   restless exit|stop|fork|unmap|exec
 *
 * Prints a line when it is ready and another after the deed. When its standard input closes it
 * exits 1 if its memory has changed.
 */
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
	BYTES = 32 << 20,
	PAGE = 4096,
	PROBES = 64
};

static void fill(char *memory, size_t from)
{
	if (mmap(memory + from, BYTES - from, PROT_READ | PROT_WRITE,
		 MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == MAP_FAILED)
		exit(2);
	madvise(memory, BYTES, MADV_NOHUGEPAGE);
	for (size_t at = from; at < BYTES; at += PAGE)
		*(uint64_t *)(memory + at) = ~at;
}

static int changed(const char *memory)
{
	for (size_t at = 0; at < BYTES; at += PAGE)
		if (*(const uint64_t *)(memory + at) != ~at)
			return 1;
	return 0;
}

static void await_first_move(char *memory)
{
	void *pages[PROBES];
	int nodes[PROBES];

	for (int i = 0; i < PROBES; i++)
		pages[i] = memory + i * (BYTES / PROBES);
	while (!syscall(SYS_move_pages, 0, PROBES, pages, NULL, nodes, 0) && !usleep(2000))
		for (int i = 0; i < PROBES; i++)
			if (nodes[i] > 0)
				return;
	exit(2);
}

static void say(const char *word)
{
	puts(word);
	fflush(stdout);
}

int main(int argc, char **argv)
{
	char *memory = mmap(NULL, BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	const char *deed = argc == 2 ? argv[1] : "";
	int status = 0;

	fill(memory, 0);
	if (*deed) {
		say("ready");
		await_first_move(memory);
	}
	if (!strcmp(deed, "exec"))
		return execl("/proc/self/exe", argv[0], NULL);
	if (!strcmp(deed, "unmap") && !munmap(memory + PAGE, BYTES - PAGE) && !usleep(200000))
		fill(memory, PAGE);
	if (!strcmp(deed, "fork") && !fork())
		return sleep(1) + changed(memory);
	wait(&status);
	say("done");
	if (!strcmp(deed, "exit"))
		return 0;
	if (!strcmp(deed, "stop"))
		raise(SIGSTOP);
	while (getchar() != EOF)
		continue;
	return status || changed(memory);
}
