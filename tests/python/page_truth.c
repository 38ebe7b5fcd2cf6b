/*
 * page_truth.c - finds when pages are first read or written, by taking all access to them away.
 * It shares nothing with the module, so that it can judge it. For programs with one thread.
 */
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>

enum {
	PAGE = 4096,
	MAX_PAGES = 20000,
	THREAD_AREA = 4 * PAGE
};

int truth_begin(const uintptr_t *pages, size_t count);
void truth_end(double *ret_seconds);

/* In a shared mapping, which is never among the pages. */
static struct {
	size_t count;
	uintptr_t pages[MAX_PAGES];
	double protected_at[MAX_PAGES], touched_at[MAX_PAGES];
} * trial;

static double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
	return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void on_fault(int number, siginfo_t *info, __attribute__((unused)) void *context)
{
	uintptr_t page = (uintptr_t)info->si_addr / PAGE * PAGE;
	size_t low = 0, high = trial->count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (trial->pages[middle] < page)
			low = middle + 1;
		else
			high = middle;
	}
	if (trial->pages[low] != page || mprotect((void *)page, PAGE, PROT_READ | PROT_WRITE))
		signal(number, SIG_DFL);
	else
		trial->touched_at[low] = now();
}

/* The pages must ascend. */
int truth_begin(const uintptr_t *pages, size_t count)
{
	struct sigaction action = { .sa_sigaction = on_fault, .sa_flags = SA_SIGINFO };

	trial = mmap(NULL, sizeof(*trial), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1,
		     0);
	if (trial == MAP_FAILED || count >= MAX_PAGES || sigaction(SIGSEGV, &action, NULL))
		return -1;
	trial->count = count;
	for (size_t i = 0; i < count; i++)
		trial->pages[i] = pages[i];
	for (size_t i = 0; i < count; i++) {
		/* The kernel itself writes to the thread's own area. */
		if (labs((long)(trial->pages[i] - pthread_self())) > THREAD_AREA &&
		    mprotect((void *)trial->pages[i], PAGE, PROT_NONE) == 0)
			trial->protected_at[i] = now();
	}
	return 0;
}

/* Gives the CPU seconds until each first touch; -1 if none came, -2 if the page was not tried. */
void truth_end(double *ret_seconds)
{
	for (size_t i = 0; i < trial->count; i++)
		if (trial->protected_at[i] && !trial->touched_at[i])
			mprotect((void *)trial->pages[i], PAGE, PROT_READ | PROT_WRITE);
	for (size_t i = 0; i < trial->count; i++) {
		double delay = trial->touched_at[i] - trial->protected_at[i];

		ret_seconds[i] = !trial->protected_at[i] ? -2 : !trial->touched_at[i] ? -1 : delay;
	}
	munmap(trial, sizeof(*trial));
	signal(SIGSEGV, SIG_DFL);
}
