#include "thread.h"

#include <signal.h>

#include "host.h"

enum {
	STACK_BYTES = 512 * 1024
};

static void *run(void *argument)
{
	struct thread *thread = argument;

	thread->id = gettid();
	pthread_setname_np(pthread_self(), thread->name);
	host_forbid_migration_on_touch();
	thread->function(thread->argument);
	return NULL;
}

int thread_start(struct thread *thread, const char *name, void (*function)(void *argument),
		 void *argument)
{
	pthread_attr_t attributes;
	sigset_t all, before;

	*thread = (struct thread){ .name = name, .function = function, .argument = argument };
	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, STACK_BYTES);
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);

	int error = pthread_create(&thread->handle, &attributes, run, thread);

	pthread_sigmask(SIG_SETMASK, &before, NULL);
	pthread_attr_destroy(&attributes);
	thread->running = !error;
	return -error;
}

void thread_join(struct thread *thread)
{
	if (!thread->running)
		return;
	pthread_join(thread->handle, NULL);
	/* The kernel, which Python 3.12 asks, counts a joined thread for a moment longer. */
	for (int i = 0; i < 1000 && tgkill(getpid(), thread->id, 0) == 0; i++)
		usleep(20);
	thread->running = false;
}
