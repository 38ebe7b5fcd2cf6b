#include "shim/c/cc/stack.h"

#include <errno.h>
#include <pthread.h>

#include "shim/c/tierobj/rewritten.h"

/* Without a limit, glibc says that the first thread's stack reaches down to the heap. */
#define MAX_STACK_BYTES GIB

static __thread struct {
	bool known;
	uintptr_t start, end, lowest_holder;
} stack;

static void find_bounds(void)
{
	pthread_attr_t attributes;
	void *start;
	size_t size;
	int saved_errno = errno;

	stack.known = true;
	if (pthread_getattr_np(pthread_self(), &attributes) == 0) {
		pthread_attr_getstack(&attributes, &start, &size);
		pthread_attr_destroy(&attributes);
		stack.end = stack.lowest_holder = (uintptr_t)start + size;
		stack.start = stack.end - MIN(size, MAX_STACK_BYTES);
	}
	errno = saved_errno;
}

bool stack_contains(const void *address)
{
	if (!stack.known)
		find_bounds();
	return (uintptr_t)address - stack.start < stack.end - stack.start;
}

void stack_note_holder(const void *holder)
{
	if (stack_contains(holder))
		stack.lowest_holder = MIN(stack.lowest_holder, (uintptr_t)holder);
}

void stack_forget_holders(uintptr_t below)
{
	below = MIN(below, stack.end);
	if (below > stack.lowest_holder)
		tobj_cc_forget_((void *)stack.lowest_holder, below - stack.lowest_holder);
}

/* After a longjmp(): undo the requests, scopes and holders of the frames that it has skipped. */
void tobj_cc_land_(unsigned long mark)
{
	void *frame = __builtin_frame_address(0);

	tobj_cc_requests_ = mark >> 32;
	tobj_unwind((uint32_t)mark);
	if (stack_contains(frame))
		stack_forget_holders((uintptr_t)frame + 2 * sizeof(void *));
}
