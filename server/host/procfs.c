#include "server/host/procfs.h"

#include <inttypes.h>
#include <poll.h>
#include <string.h>
#include <sys/stat.h>

#include "common/text.h"

/* Fields of /proc/PID/stat, numbered as in proc(5). */
enum {
	STATE = 3,
	PPID,
	FLAGS = 9,
	UTIME = 14,
	THREADS = 20,
	START_TIME = 22,
	PROCESSOR = 39
};
enum {
	PF_KTHREAD = 0x00200000
};

bool proc_parse_stat(struct proc_stat *stat, const char *text)
{
	/* The name may hold anything, brackets included. */
	const char *open = strchr(text, '('), *close = strrchr(text, ')');
	uint64_t fields[PROCESSOR + 1];

	if (!open || !close || close < open || close[1] != ' ' || !close[2])
		return false;

	char *at = (char *)close + 3;

	for (int field = PPID; field <= PROCESSOR; field++) {
		if (*at != ' ')
			return false;
		fields[field] = strtoull(at, &at, 10);
	}
	*stat = (struct proc_stat){
		.kernel_thread = fields[FLAGS] & PF_KTHREAD,
		.dead = strchr("ZX", close[2]) && fields[THREADS] <= 1,
		.first_thread_exited = close[2] == 'Z',
		.cpu = fields[PROCESSOR],
		.user_ticks = fields[UTIME],
		.start_time = fields[START_TIME],
	};
	return true;
}

int proc_read_stat(struct proc_stat *stat, int dir)
{
	autofree char *text = read_text(dir, "stat");

	return text && proc_parse_stat(stat, text) ? 0 : -ESRCH;
}

/* The kernel escapes only newlines and backslashes in it. */
void status_name(const char *status, char name[COMM_SIZE])
{
	const char *at = status ? text_after(status, "Name:\t") : NULL;
	size_t length = 0;

	for (; at && *at && *at != '\n' && length < COMM_SIZE - 1; at++) {
		bool escaped = *at == '\\' && at[1];

		at += escaped;
		name[length++] = escaped && *at == 'n' ? '\n' : *at;
	}
	name[length] = '\0';
}

static bool has_memory(int dir)
{
	autofree char *statm = read_text(dir, "statm");

	return statm && *statm != '0';
}

struct live_thread live_thread_open(int proc, int dir, pid_t pid)
{
	if (has_memory(dir))
		return (struct live_thread){ pid, fcntl(dir, F_DUPFD_CLOEXEC, 0) };

	autoclosedir DIR *tasks = list_directory(dir, "task");

	for (uint64_t id; next_numbered(tasks, "", &id);) {
		/*
		 * Open it at the top of procfs, as the directory under task/ has no map_files. Then
		 * check that the id has not been reused.
		 */
		autoclose int thread = open_directory(proc, "%" PRIu64, id);
		autoclose int still_its_own = open_directory(dir, "task/%" PRIu64, id);

		if (still_its_own >= 0 && has_memory(thread))
			return (struct live_thread){ id, take_fd(thread) };
	}
	return (struct live_thread){ pid, -1 };
}

void live_thread_close(struct live_thread *thread)
{
	close_fd(&thread->dir);
}

struct id_triple status_ids(const char *status, const char *key)
{
	struct id_triple ids;

	if (sscanf(field_text(status, key) ?: "", "%u %u %u", &ids.real, &ids.effective,
		   &ids.saved) == 3)
		return ids;
	return (struct id_triple){ -1, -1, -1 };
}

/* The real, effective and saved ids, if they agree; otherwise 0. */
static unsigned common_id(const char *status, const char *key)
{
	struct id_triple ids = status_ids(status, key);

	return status && ids.real == ids.effective && ids.real == ids.saved ? ids.real : 0;
}

uid_t status_owner(const char *status)
{
	return common_id(status, "Uid:");
}

char *proc_read_status(int proc, int dir, pid_t pid)
{
	autofree char *status = read_text(dir, "status");
	const char *state = field_text(status, "State:");

	if (!state || *state != 'Z')
		return take_pointer(status);

	autoleave struct live_thread thread = live_thread_open(proc, dir, pid);

	char *of_live_thread = read_text(thread.dir, "status");

	if (of_live_thread)
		return of_live_thread;
	return take_pointer(status);
}

bool proc_is_traceable_by(const struct live_thread *thread, uid_t uid, gid_t gid)
{
	autofree char *status = read_text(thread->dir, "status");
	struct stat maps;

	if (!uid)
		return true;
	if (common_id(status, "Uid:") != uid || common_id(status, "Gid:") != gid)
		return false;

	const char *capabilities = field_text(status, "CapPrm:");

	if (!capabilities || strtoull(capabilities, NULL, 16))
		return false;
	/* The files of a process that is not dumpable belong to root. */
	return !fstatat(thread->dir, "maps", &maps, 0) && maps.st_uid == uid;
}

bool pidfd_is_alive(int pidfd)
{
	return !poll(&(struct pollfd){ pidfd, POLLIN, 0 }, 1, 0);
}
