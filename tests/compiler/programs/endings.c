/* endings WAY [LIBRARY]: the ways in which a server, its threads and its plug-ins come to an end.
 */
#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <unistd.h>

#include "migrate.h"

#define NR_VALUES 20000
#define STACK_BYTES (1 << 20)

static char *TOBJ_MANAGED values[NR_VALUES];

static void put(unsigned number)
{
	free(values[number % NR_VALUES]);
	values[number % NR_VALUES] = calloc(1, 16 + number % 3000);
}

static void *collect_for_ever(void *unused)
{
	for (;;) {
		tobj_collect();
		pthread_testcancel();
	}
	return unused;
}

static void cancel(void)
{
	pthread_t thread;

	for (unsigned i = 0; i < NR_VALUES; i++)
		put(i);
	pthread_create(&thread, NULL, collect_for_ever, NULL);
	usleep(20000);
	pthread_cancel(thread);
	pthread_join(thread, NULL);
}

/* It may have interrupted any of the runtime's calls. */
static void read_and_exit(int number)
{
	static int signals;

	if (values[0] && values[0][0] == number)
		abort();
	if (++signals == 20)
		exit(0); /* NOLINT(bugprone-signal-handler): servers do */
}

static void exit_from_handler(void)
{
	put(0);
	signal(SIGALRM, read_and_exit);
	setitimer(ITIMER_REAL, &(struct itimerval){ { 0, 1000 }, { 0, 1000 } }, NULL);
	for (unsigned i = 0;; i++)
		put(1 + i % (NR_VALUES - 1));
}

static void *work_briefly(void *unused)
{
	put(0);
	usleep(50000);
	return unused;
}

static void leave_first(void)
{
	pthread_t thread;

	pthread_create(&thread, NULL, work_briefly, NULL);
	pthread_exit(NULL);
}

static void *exit_with_a_holder(void *unused)
{
	char *TOBJ_MANAGED own = strdup("left behind");

	pthread_exit(*own ? NULL : unused);
}

static void lose_stack(void)
{
	void *stack =
		mmap(NULL, STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	pthread_attr_t attributes;
	pthread_t thread;

	pthread_attr_init(&attributes);
	pthread_attr_setstack(&attributes, stack, STACK_BYTES);
	require(pthread_create(&thread, &attributes, exit_with_a_holder, NULL) == 0);
	pthread_join(thread, NULL);
	require(mprotect(stack, STACK_BYTES, PROT_NONE) == 0);
	migrate();
}

static void unload(const char *path)
{
	void *library = dlopen(path, RTLD_NOW);
	void (*set_name)(const char *) = (void (*)(const char *))dlsym(library, "set_name");

	values[0] = strdup("passed to it");
	set_name(values[0]);
	require_tiered(2);
	require(dlclose(library) == 0 && !dlopen(path, RTLD_NOW | RTLD_NOLOAD));
	migrate();
}

static void stay_in_scope(void)
{
	TOBJ_SCOPE;

	put(0);
	getchar();
}

int main(int argc, char **argv)
{
	require(argc > 1 && tobj_start() == 0);
	if (strcmp(argv[1], "cancel") == 0)
		cancel();
	else if (strcmp(argv[1], "signal") == 0)
		exit_from_handler();
	else if (strcmp(argv[1], "main-first") == 0)
		leave_first();
	else if (strcmp(argv[1], "thread-exit") == 0)
		lose_stack();
	else if (strcmp(argv[1], "dlclose") == 0)
		unload(argv[2]);
	else
		stay_in_scope();
}
