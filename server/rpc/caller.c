#include "server/rpc/caller.h"

#include <sys/socket.h>

#include "common/alloc.h"
#include "server/host/identity.h"
#include "server/host/pidfd.h"

#ifndef SO_PEERPIDFD
#define SO_PEERPIDFD 77
#endif

static bool is_in_group(int socket, gid_t primary, gid_t group)
{
	socklen_t size = 0;

	if (group == NO_GROUP || primary == group)
		return group != NO_GROUP;
	getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, NULL, &size);

	autofree gid_t *groups = xcalloc(size, 1);

	if (getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, groups, &size))
		return false;
	for (size_t i = 0; i < size / sizeof(*groups); i++)
		if (groups[i] == group)
			return true;
	return false;
}

static int open_peer(int socket, pid_t pid)
{
	int pidfd;
	socklen_t size = sizeof(pidfd);

	if (!getsockopt(socket, SOL_SOCKET, SO_PEERPIDFD, &pidfd, &size))
		return pidfd;
	/* Before Linux 6.5 there is a moment in which the pid could be reused. */
	return errno == ENOPROTOOPT ? sys_pidfd_open(pid) : -1;
}

bool caller_identify(struct caller *caller, int *pidfd, int socket, struct roots roots,
		     gid_t admin_group)
{
	struct ucred credentials;
	socklen_t size = sizeof(credentials);

	*pidfd = -1;
	if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &credentials, &size))
		return false;
	*caller = (struct caller){ .pid = credentials.pid,
				   .uid = credentials.uid,
				   .gid = credentials.gid,
				   .pid_namespace = UINT64_MAX };
	if (!caller->pid)
		return true;

	autoclose int peer = open_peer(socket, caller->pid);
	struct identity identity;

	if (peer < 0 || identity_read(&identity, roots.proc, caller->pid))
		return false;
	caller->start_time = identity.start_time;
	caller->pid_namespace = identity.pid_namespace;
	/* Root in a container that mounts the socket is not the host's administrator. */
	caller->admin = !caller->pid_namespace && (!caller->uid || caller->uid == geteuid() ||
						   is_in_group(socket, caller->gid, admin_group));
	/* If it is still alive, everything that was read by its pid was its own. */
	if (!pidfd_is_alive(peer))
		return false;
	*pidfd = take_fd(peer);
	return true;
}

void caller_review(struct caller *caller, struct roots roots)
{
	autoclose int dir = caller->pid ? open_directory(roots.proc, "%d", caller->pid) : -1;
	autofree char *status = proc_read_status(roots.proc, dir, caller->pid);
	uid_t owner = status_owner(status);

	/*
	 * While it has root among its ids, or ids that differ, it could become its old user again.
	 */
	if (!owner || owner == caller->uid)
		return;
	/*
	 * Others may hold the socket, and must not gain the new user's rights through it. Root had
	 * those rights already.
	 */
	caller->uid = caller->uid ? REMOTE_UID : owner;
	caller->gid = status_ids(status, "Gid:").effective;
	caller->admin = false;
}
