/* procfs.h - facts about a process. `dir` is its open directory in procfs. */
#pragma once

#include <sys/types.h>

#include "server/base/files.h"

/*
 * The uid of a caller who is no user of this host: one that came over TCP, or has given up its
 * user.
 */
#define REMOTE_UID ((uid_t)-1)

enum {
	COMM_SIZE = 64
};

struct proc_stat {
	bool kernel_thread, dead, first_thread_exited;
	unsigned cpu;
	uint64_t user_ticks, start_time;
};

bool proc_parse_stat(struct proc_stat *stat, const char *text);
/* The process can delay this, unlike a read of its status, statm or cgroup. */
int proc_read_stat(struct proc_stat *stat, int dir);

/* From the text of /proc/PID/status, which may be NULL. Raw: escape it before showing it. */
void status_name(const char *status, char name[COMM_SIZE]);

/*
 * A thread through which a process can be reached. Once its first thread has exited, the process's
 * own id and directory show no memory, and a stale user and cgroup.
 */
struct live_thread {
	pid_t id;
	int dir; /* negative if it has none */
};

#define autoleave cleanup_with(live_thread_close)

struct live_thread live_thread_open(int proc, int dir, pid_t pid);
void live_thread_close(struct live_thread *thread);

/* The real, effective and saved ids on the line "Uid:" or "Gid:" of /proc/PID/status. */
struct id_triple {
	unsigned real, effective, saved;
};

/* All -1 if the line is missing. */
struct id_triple status_ids(const char *status, const char *key);
/* Its user, if all its user ids agree; root otherwise. */
uid_t status_owner(const char *status);
/* Of a live thread, if there is one. To be freed; NULL if the process is gone. */
char *proc_read_status(int proc, int dir, pid_t pid);
/* Whether the kernel would let these ids ptrace it. */
bool proc_is_traceable_by(const struct live_thread *thread, uid_t uid, gid_t gid);

bool pidfd_is_alive(int pidfd);
