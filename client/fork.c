#include "client/fork.h"

#include <pthread.h>

#include "common/cleanup.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct channel *channels;

void fork_guard_lock(void)
{
	pthread_mutex_lock(&lock);
}

void fork_guard_unlock(void)
{
	pthread_mutex_unlock(&lock);
}

static void close_in_child(void)
{
	for (struct channel *channel = channels; channel; channel = channel->next)
		close_fd(&channel->fd);
	fork_guard_unlock();
}

/*
 * The handlers are installed before an application's own. Those can then wait for threads that use
 * a channel, and can use one themselves in the child.
 */
__attribute__((constructor(101))) static void install_handlers(void)
{
	pthread_atfork(fork_guard_lock, fork_guard_unlock, close_in_child);
}

void fork_guard_add(struct channel *channel)
{
	fork_guard_lock();
	channel->next = channels;
	channel->previous = &channels;
	if (channels)
		channels->previous = &channel->next;
	channels = channel;
	fork_guard_unlock();
}

void fork_guard_remove(struct channel *channel)
{
	fork_guard_lock();
	*channel->previous = channel->next;
	if (channel->next)
		channel->next->previous = channel->previous;
	fork_guard_unlock();
}
