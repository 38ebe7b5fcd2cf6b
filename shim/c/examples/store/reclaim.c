#include "reclaim.h"

#include <pthread.h>
#include <stdatomic.h>

#include "store.h"

#define OUTSIDE UINT64_MAX
/* Larger batches advance the epoch less often, and keep freed memory for longer. */
#define BATCH 64

struct garbage {
	struct garbage *next;
	uint64_t epoch;
	size_t count;
	void *items[BATCH];
};

/* Never freed: the next new thread takes over the record, and its garbage. */
struct participant {
	_Atomic uint64_t epoch;
	atomic_bool taken;
	struct participant *next;
	struct garbage *filling, *waiting;
	char padding[64];
};

static _Atomic uint64_t current_epoch;
static _Atomic(struct participant *) participants;
static _Thread_local struct participant *self;
static pthread_key_t exit_key;

static void give_up_record(void *record)
{
	((struct participant *)record)->taken = false;
}

__attribute__((constructor)) static void watch_thread_exits(void)
{
	pthread_key_create(&exit_key, give_up_record);
}

static void join(void)
{
	for (self = participants; self && atomic_exchange(&self->taken, true);)
		self = self->next;
	if (!self) {
		self = zeroed(sizeof(*self));
		self->epoch = OUTSIDE;
		self->taken = true;
		while (!atomic_compare_exchange_weak(&participants, &self->next, self))
			;
	}
	pthread_setspecific(exit_key, self);
}

void reclaim_enter(void)
{
	if (!self)
		join();
	self->epoch = current_epoch;
}

void reclaim_leave(void)
{
	atomic_store_explicit(&self->epoch, OUTSIDE, memory_order_release);
}

static void free_unreachable(void)
{
	uint64_t oldest = OUTSIDE;
	struct garbage **link = &self->waiting, *garbage;

	for (struct participant *other = participants; other; other = other->next) {
		uint64_t epoch = other->epoch;

		oldest = epoch < oldest ? epoch : oldest;
	}
	while (*link && (*link)->epoch > oldest)
		link = &(*link)->next;
	while ((garbage = *link)) {
		*link = garbage->next;
		for (size_t i = 0; i < garbage->count; i++)
			free(garbage->items[i]);
		free(garbage);
	}
}

void reclaim_later(void *memory)
{
	if (!memory)
		return;
	if (!self)
		join();
	if (!self->filling)
		self->filling = zeroed(sizeof(*self->filling));
	self->filling->items[self->filling->count++] = memory;
	if (self->filling->count < BATCH)
		return;

	self->filling->epoch = ++current_epoch;
	self->filling->next = self->waiting;
	self->waiting = self->filling;
	self->filling = NULL;
	free_unreachable();
}
