/* procfs.h - facts about a process. `dir` is its open directory in procfs. */
#pragma once

#include <sys/types.h>

#include "server/base/files.h"

/* Of someone who is no user of this host: a caller that came over TCP. */
#define REMOTE_UID ((uid_t)-1)

struct proc_stat {
	char comm[64]; /* raw: escape it before showing it */
	pid_t parent;
	bool kernel_thread, dead;
	unsigned threads, cpu;
	uint64_t user_ticks, start_time;
};

bool proc_parse_stat(struct proc_stat *stat, const char *text);
int proc_read_stat(struct proc_stat *stat, int dir);

/* Its pid namespace, or 0 if that is ours. */
uint64_t proc_foreign_namespace(int proc, int dir);
/* Our number for what a namespace calls `pid`; 0 if there is none. */
pid_t proc_translate_pid(int proc, uint64_t namespace, pid_t pid);

/* Its user, if all its user ids agree; root otherwise. */
uid_t proc_owner(int dir);
/* Whether the kernel would let these ids ptrace it. */
bool proc_is_traceable_by(int dir, uid_t uid, gid_t gid);

bool pidfd_is_alive(int pidfd);
