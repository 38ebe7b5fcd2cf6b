/* subject.h - what a selector stands for in Advise and Record: one process, or a whole service. */
#pragma once

#include "server/api/access.h"

struct subject {
	struct service *service;
	struct process *process; /* with all that it maps; NULL for the whole service */
};

/*
 * A pid means that process. Another selector means the service of the assignment that has it, or
 * else the one service whose processes it matches. Returns false once it has ended the call.
 */
bool require_subject(struct api *api, struct rpc_call *call, const void *selector_message,
		     struct subject *subject);

/* Such as "pid 1234" or "unit=redis-server.service". */
struct selector_name subject_name(const struct subject *subject);

/* Within the loop, `each` is one of its processes. */
#define subject_each_process(each, subject)                                              \
	for (size_t index_ = 0; subject_process(subject, index_); index_++)              \
		for (struct process * (each) = subject_process(subject, index_); (each); \
		     (each) = NULL)

/* NULL after the last. */
struct process *subject_process(const struct subject *subject, size_t index);
