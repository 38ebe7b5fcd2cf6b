/* cancellation.h - like malloc(), none of our calls is a cancellation point. */
#pragma once

#include <pthread.h>

static inline int cancellation_disable(void)
{
	int state;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
	return state;
}

static inline void cancellation_restore(const int *state)
{
	pthread_setcancelstate(*state, NULL);
}

/* Until the end of the enclosing block. */
#define WITHOUT_CANCELLATION                                                       \
	__attribute__((cleanup(cancellation_restore), unused)) int cancel_state_ = \
		cancellation_disable()
