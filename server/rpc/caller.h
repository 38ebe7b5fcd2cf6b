/* caller.h - who is at the other end of a connection, according to the kernel. */
#pragma once

#include <sys/types.h>

#include "common/error.h"
#include "server/host/procfs.h"
#include "server/host/roots.h"

#define NO_GROUP ((gid_t)-1)

struct caller {
	pid_t pid; /* 0 if it lies outside our pid namespace, or came over TCP */
	uint64_t start_time;
	uid_t uid;
	gid_t gid;
	uint64_t pid_namespace; /* 0 if it is our own */
	bool admin;
	char subject[128]; /* over TCP: the name in its certificate by which it was admitted */
};

/* Returns a pidfd for the caller in *pidfd, or -1 if its pid cannot be seen from here. */
bool caller_identify(struct caller *caller, int *pidfd, int socket, struct roots roots,
		     gid_t admin_group);
/* The process may have changed its user since it connected. This only ever takes rights away. */
void caller_review(struct caller *caller, struct roots roots);
