#include "shim/c/epoch.h"

#include <linux/membarrier.h>
#include <pthread.h>
#include <sys/queue.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "shim/c/word.h"

/* Epochs are even, which leaves the lowest bit of a thread's copy to say that its scope is open. */
#define IN_SCOPE 1
#define EPOCH_STEP 2

__thread struct tobj_thread_ tobj_self_;
__thread const char *tobj_place_;
_Alignas(64) uint64_t tobj_epoch_ = EPOCH_STEP;

struct thread {
	struct tobj_thread_ *state; /* NULL unless listed */
	const char **place;
	pid_t id;
	LIST_ENTRY(thread) link;
};

static __thread struct thread self;

static struct {
	_Alignas(64) pthread_mutex_t lock;
	LIST_HEAD(, thread) threads;
	uint64_t exempted_before;
	uint64_t horizon; /* every grace period up to this one is over */
} known = { .lock = PTHREAD_MUTEX_INITIALIZER };

static bool can_fence;

void epoch_setup(void)
{
	can_fence = syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0, 0) == 0;
}

bool fence_all_threads(void)
{
	return can_fence && syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0) == 0;
}

void epoch_wake_thread(void)
{
	if (!self.state) {
		epoch_lock();
		self.state = &tobj_self_;
		self.place = &tobj_place_;
		self.id = gettid();
		LIST_INSERT_HEAD(&known.threads, &self, link);
		epoch_unlock();
	}
	/*
	 * Orders the store of our epoch before our loads of guides. Without membarrier() a thread
	 * never counts as awake, and so comes here at every enter.
	 */
	exchange(&tobj_self_.awake, can_fence);
}

void epoch_remove_thread(void)
{
	epoch_lock();
	if (self.state)
		LIST_REMOVE(&self, link);
	self.state = NULL;
	store_relaxed(&tobj_self_.awake, 0);
	epoch_unlock();
}

uint64_t epoch_advance(void)
{
	return __atomic_add_fetch(&tobj_epoch_, EPOCH_STEP, __ATOMIC_SEQ_CST);
}

/*
 * An awake thread that seems to be outside a scope may have entered one, with the store still in
 * its buffer. So it counts with the epoch that it last showed, until it is put to sleep.
 */
static void update_horizon(void)
{
	uint64_t horizon = load_ordered(&tobj_epoch_);
	struct thread *thread;

	LIST_FOREACH(thread, &known.threads, link) {
		bool awake = load_ordered(&thread->state->awake);
		uint64_t epoch = load_ordered(&thread->state->epoch);
		bool may_be_reading;

		if (epoch & IN_SCOPE)
			may_be_reading = epoch > known.exempted_before;
		else
			may_be_reading = awake && thread != &self;
		if (may_be_reading)
			horizon = MIN(horizon, epoch & ~(uint64_t)IN_SCOPE);
	}
	if (horizon > known.horizon)
		store_release(&known.horizon, horizon);
}

/* After the fence each such thread either shows its open scope or will call tobj_wake_(). */
static void put_idle_threads_to_sleep(uint64_t wanted)
{
	struct thread *thread;
	bool any = false;

	LIST_FOREACH(thread, &known.threads, link) {
		uint64_t epoch = load_relaxed(&thread->state->epoch);

		if (epoch < wanted && !(epoch & IN_SCOPE) && load_relaxed(&thread->state->awake)) {
			store_relaxed(&thread->state->awake, 0);
			any = true;
		}
	}
	/* A later seccomp filter may forbid the fence. Without it no thread may count as asleep. */
	if (any && !fence_all_threads())
		LIST_FOREACH(thread, &known.threads, link)
			store_relaxed(&thread->state->awake, 1);
}

bool epoch_has_passed(uint64_t epoch, enum epoch_effort effort)
{
	if (load_acquire(&known.horizon) >= epoch)
		return true;
	if (pthread_mutex_trylock(&known.lock) != 0)
		return false;

	update_horizon();
	if (known.horizon < epoch && effort == EPOCH_FENCE) {
		put_idle_threads_to_sleep(epoch);
		update_horizon();
	}

	bool passed = known.horizon >= epoch;

	epoch_unlock();
	return passed;
}

void epoch_exempt_scopes_before(uint64_t epoch)
{
	epoch_lock();
	known.exempted_before = epoch;
	epoch_unlock();
}

struct open_scope epoch_find_scope(uint64_t from, uint64_t before)
{
	struct thread *thread;
	struct open_scope found = { 0 };

	epoch_lock();
	LIST_FOREACH(thread, &known.threads, link) {
		uint64_t epoch = load_acquire(&thread->state->epoch);

		if (epoch & IN_SCOPE && epoch >= from && epoch < before)
			found = (struct open_scope){ thread->id, load_relaxed(thread->place) };
	}
	epoch_unlock();
	return found;
}

void epoch_lock(void)
{
	pthread_mutex_lock(&known.lock);
}

void epoch_unlock(void)
{
	pthread_mutex_unlock(&known.lock);
}

void epoch_forget_other_threads(void)
{
	LIST_INIT(&known.threads);
	if (self.state)
		LIST_INSERT_HEAD(&known.threads, &self, link);
	self.id = gettid();
	tobj_self_.awake = 0;
}
