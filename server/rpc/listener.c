/* listener.c - the unix socket, and the completion queue's thread. */
#include <libgen.h>
#include <sys/stat.h>

#include "common/text.h"
#include "server/base/worker.h"
#include "server/rpc/grpc_log.h"
#include "server/rpc/transport.h"

#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#else
#define __tsan_acquire(address) ((void)(address))
#define __tsan_release(address) ((void)(address))
#endif

enum {
	/* A user gets this many connections even when their quota of descriptors is used up. */
	CONNECTIONS_ASSURED = 8,
	CONNECTIONS_PER_USER = 1024,
	CONNECTIONS_OF_ALL_USERS = 4096,
};

void *operation_tag(struct operation *operation, void (*completed)(struct task *task))
{
	operation->task.run = completed;
	__tsan_release(operation);
	return operation;
}

static void *pass_completions(void *argument)
{
	struct rpc_listener *listener = argument;

	for (;;) {
		grpc_event event = grpc_completion_queue_next(
			listener->queue, gpr_inf_future(GPR_CLOCK_MONOTONIC), NULL);
		struct operation *operation = event.tag;

		if (event.type == GRPC_QUEUE_SHUTDOWN)
			return NULL;
		if (event.type != GRPC_OP_COMPLETE)
			continue;
		__tsan_acquire(operation);
		operation->succeeded = event.success;
		loop_post(listener->loop, &operation->task);
	}
}

static bool has_room_for(const struct rpc_listener *listener, const struct caller *caller)
{
	const struct quota *descriptors = listener->descriptors;
	unsigned same_user = 0, all_users = 0;

	vec_each(connection, &listener->connections) {
		all_users += !(*connection)->caller.admin;
		same_user +=
			!(*connection)->caller.admin && (*connection)->caller.uid == caller->uid;
	}
	if (caller->admin)
		return true;
	if (same_user >= CONNECTIONS_PER_USER || all_users >= CONNECTIONS_OF_ALL_USERS)
		return false;

	/*
	 * A user whose processes have used up their quota must still be able to connect and clear
	 * them.
	 */
	if (same_user < CONNECTIONS_ASSURED)
		return descriptors->used + CONNECTION_DESCRIPTORS <= descriptors->capacity;
	return quota_room(descriptors, caller->uid) >= CONNECTION_DESCRIPTORS;
}

static void accept_client(struct watch *watch, uint32_t events unused_parameter)
{
	struct rpc_listener *listener = container_of(watch, struct rpc_listener, incoming);
	autoclose int client = acceptor_next(&listener->acceptor);
	autoclose int pidfd = -1;
	struct caller caller;

	if (client >= 0 &&
	    caller_identify(&caller, &pidfd, client, listener->roots, listener->admin_group) &&
	    has_room_for(listener, &caller))
		connection_open(listener, take_fd(client), take_fd(pidfd), &caller);
}

bool rpc_check_socket(const char *path, struct error *error)
{
	autoclose int probe = stream_socket(AF_UNIX);
	struct sockaddr_un address;
	struct stat status;

	if (!unix_address(&address, path, error))
		return false;
	if (lstat(path, &status))
		return true;
	if (!S_ISSOCK(status.st_mode))
		return fail(error, "%s exists and is not a socket", path);
	if (!connect(probe, (struct sockaddr *)&address, sizeof(address)) || errno == EAGAIN)
		return fail(error, "another server is already listening on %s", path);
	if (errno != ECONNREFUSED)
		return fail(error, "cannot use %s: %m", path);
	return true;
}

static int bind_socket(const char *path, struct error *error)
{
	autoclose int fd = stream_socket(AF_UNIX);
	autofree char *directory = xstrdup(path);
	struct sockaddr_un address;

	if (!rpc_check_socket(path, error) || !unix_address(&address, path, error))
		return -1;
	unlink(path);

	/* Anyone may connect; what they may do is decided for each call. */
	mode_t mask = umask(0);
	bool bound = (!mkdir(dirname(directory), 0755) || errno == EEXIST) &&
		     !bind(fd, (struct sockaddr *)&address, sizeof(address));

	umask(mask);
	if (bound && !listen(fd, SOMAXCONN))
		return take_fd(fd);
	fail(error, "cannot listen on %s: %m", path);
	return -1;
}

struct rpc_listener *rpc_listen(const struct rpc_settings *settings, struct error *error)
{
	int fd = bind_socket(settings->path, error);

	if (fd < 0)
		return NULL;
	grpc_log_restrain();
	grpc_init();

	struct rpc_listener *listener = xnew(struct rpc_listener);

	*listener = (struct rpc_listener){
		.api = settings->api,
		.loop = settings->loop,
		.roots = settings->roots,
		.admin_group = NO_GROUP,
		.descriptors = settings->descriptors,
		.path = xstrdup(settings->path),
		.acceptor = acceptor_of(fd),
		.incoming = { accept_client },
		.queue = grpc_completion_queue_create_for_next(NULL),
	};
	start_thread(&listener->thread, "tierd-rpc", pass_completions, listener);
	loop_watch(listener->loop, fd, EPOLLIN, &listener->incoming);
	return listener;
}

void rpc_set_admin_group(struct rpc_listener *listener, gid_t group)
{
	listener->admin_group = group;
}

const char *rpc_path(const struct rpc_listener *listener)
{
	return listener->path;
}

void rpc_stop(struct rpc_listener *listener)
{
	if (!listener)
		return;
	loop_unwatch(listener->loop, listener->acceptor.socket, &listener->incoming);
	unlink(listener->path);
	acceptor_close(&listener->acceptor);
	vec_each(connection, &listener->connections)
		connection_close(*connection);
	while (listener->connections.count)
		loop_await_posted(listener->loop, -1);
	grpc_completion_queue_shutdown(listener->queue);
	pthread_join(listener->thread, NULL);
	grpc_completion_queue_destroy(listener->queue);
	grpc_shutdown_blocking();
	vec_free(&listener->connections);
	free(listener->path);
	free(listener);
}
