/* connection.c - one client's connection, and the gRPC server that belongs to it. */
#include <fcntl.h>
#include <grpc/grpc_posix.h>
#include <sys/stat.h>

#include "server/rpc/transport.h"

enum {
	LARGEST_REQUEST = 1 << 20,
	MAX_METADATA_BYTES = 8 << 10,
	CONCURRENT_CALLS = 128,
	MAX_USER_ACCOUNTS = 16,
	/* gRPC checks a message's size only once it has all of it; the quota stops it earlier. */
	MEMORY_QUOTA = 16 << 20,
	REMOTE_MEMORY_QUOTA = 128 << 20,
	HANDSHAKE_MS = 10000,
	REMOTE_KEEPALIVE_MS = 60000,
	/* A certificate is checked only at the handshake, so no connection may last for ever. */
	REMOTE_LIFETIME_MS = 3600000,
	REMOTE_GRACE_MS = 60000,
};

#define INTEGER_ARGUMENT(name, number)            \
	{                                         \
		GRPC_ARG_INTEGER, (char *)(name), \
		{                                 \
			.integer = (number)       \
		}                                 \
	}

static grpc_server *make_server(grpc_completion_queue *queue, grpc_resource_quota *quota,
				bool remote)
{
	grpc_arg arguments[] = {
		INTEGER_ARGUMENT(GRPC_ARG_MAX_RECEIVE_MESSAGE_LENGTH, LARGEST_REQUEST),
		INTEGER_ARGUMENT(GRPC_ARG_MAX_METADATA_SIZE, MAX_METADATA_BYTES),
#ifdef GRPC_ARG_ABSOLUTE_MAX_METADATA_SIZE
		/* Where this exists, the limit above is only enforced at random. */
		INTEGER_ARGUMENT(GRPC_ARG_ABSOLUTE_MAX_METADATA_SIZE, MAX_METADATA_BYTES),
#endif
		INTEGER_ARGUMENT(GRPC_ARG_MAX_CONCURRENT_STREAMS, CONCURRENT_CALLS),
		/* Decompression would come before the size check too. */
		INTEGER_ARGUMENT(GRPC_COMPRESSION_CHANNEL_ENABLED_ALGORITHMS_BITSET,
				 1 << GRPC_COMPRESS_NONE),
		/* libtier has no thread, so it answers pings only while it is being called. */
		INTEGER_ARGUMENT(GRPC_ARG_KEEPALIVE_TIME_MS,
				 remote ? REMOTE_KEEPALIVE_MS : INT32_MAX),
		INTEGER_ARGUMENT(GRPC_ARG_MAX_CONNECTION_AGE_MS,
				 remote ? REMOTE_LIFETIME_MS : INT32_MAX),
		INTEGER_ARGUMENT(GRPC_ARG_MAX_CONNECTION_AGE_GRACE_MS,
				 remote ? REMOTE_GRACE_MS : INT32_MAX),
		INTEGER_ARGUMENT(GRPC_ARG_SERVER_HANDSHAKE_TIMEOUT_MS, HANDSHAKE_MS),
		INTEGER_ARGUMENT(GRPC_ARG_HTTP2_BDP_PROBE, 0),
		INTEGER_ARGUMENT(GRPC_ARG_ENABLE_CHANNELZ, 0),
		{ GRPC_ARG_POINTER,
		  (char *)GRPC_ARG_RESOURCE_QUOTA,
		  { .pointer = { quota, grpc_resource_quota_arg_vtable() } } },
	};

	grpc_server *server =
		grpc_server_create(&(grpc_channel_args){ ARRAY_SIZE(arguments), arguments }, NULL);

	grpc_server_register_completion_queue(server, queue, NULL);
	return server;
}

static void on_hangup(struct watch *watch, uint32_t events unused_parameter)
{
	connection_close(container_of(watch, struct connection, hangup));
}

/* A child that inherited the socket must not go on speaking as its dead parent. */
static void on_exit_of_caller(struct watch *watch, uint32_t events unused_parameter)
{
	connection_close(container_of(watch, struct connection, exit));
}

/* One person can have many uids, so beyond a few users a new one shares the least used account. */
static struct account *account_for(const struct rpc_listener *listener, const struct caller *caller)
{
	autovec VEC(struct account *) accounts = { 0 };
	struct account *least_used = NULL;

	if (caller->admin)
		return account_new(MEMORY_QUOTA);
	vec_each(other, &listener->connections) {
		struct account *account = (*other)->account;

		if (!(*other)->gate)
			continue;
		if ((*other)->caller.uid == caller->uid)
			return account;
		vec_drop(&accounts, account);
		vec_push(&accounts, account);
		if (!least_used || account->connections < least_used->connections)
			least_used = account;
	}
	return accounts.count < MAX_USER_ACCOUNTS ? account_new(MEMORY_QUOTA) : least_used;
}

static struct gate *open_gate(struct loop *loop, struct account *account, int *socket)
{
	if (!account->gates)
		account->gates = gate_group_new(loop);
	return account->gates ? gate_open(account->gates, socket) : NULL;
}

void connection_open(struct rpc_listener *listener, int socket, int pidfd,
		     const struct caller *caller)
{
	int copy = fcntl(socket, F_DUPFD_CLOEXEC, 0);
	struct account *account = account_for(listener, caller);
	struct gate *gate = NULL;

	account_join(account);
	if (copy < 0 || (!caller->admin && !(gate = open_gate(listener->loop, account, &copy)))) {
		account_leave(account);
		close_fd(&copy);
		close_fd(&socket);
		close_fd(&pidfd);
		return;
	}

	struct connection *connection = xnew(struct connection);
	grpc_server_credentials *plain = grpc_insecure_server_credentials_create();

	*connection = (struct connection){
		.listener = listener,
		.caller = *caller,
		.account = account,
		.server = make_server(listener->queue, account->quota, false),
		.gate = gate,
		.socket = socket,
		.pidfd = pidfd,
		.hangup = { on_hangup },
		.exit = { on_exit_of_caller },
		.references = 1,
	};
	charge_set(&connection->descriptors, listener->descriptors, caller->uid,
		   gate ? CONNECTION_DESCRIPTORS : 0);
	vec_push(&listener->connections, connection);
	loop_watch(listener->loop, socket, EPOLLRDHUP, &connection->hangup);
	loop_watch(listener->loop, pidfd, EPOLLIN, &connection->exit);
	grpc_server_start(connection->server);
	call_await(connection);
	grpc_server_add_channel_from_fd(connection->server, copy, plain);
	grpc_server_credentials_release(plain);
}

bool rpc_serve_tls(struct rpc_listener *listener, const char *path,
		   grpc_server_credentials *credentials, rpc_admission *admit)
{
	struct account *account = account_new(REMOTE_MEMORY_QUOTA);

	account_join(account);

	grpc_server *server = make_server(listener->queue, account->quota, true);
	autofree char *address = xasprintf("unix:%s", path);

	if (!grpc_server_add_http2_port(server, address, credentials) || chmod(path, 0600)) {
		grpc_server_destroy(server);
		account_leave(account);
		return false;
	}

	struct connection *connection = xnew(struct connection);

	*connection = (struct connection){
		.listener = listener,
		.caller = { .uid = REMOTE_UID, .gid = (gid_t)-1 },
		.account = account,
		.server = server,
		.socket = -1,
		.pidfd = -1,
		.remote = true,
		.references = 1,
	};
	listener->admit = admit;
	vec_push(&listener->connections, connection);
	grpc_server_start(server);
	call_await(connection);
	return true;
}

static void on_shutdown(struct task *task)
{
	connection_release(container_of(task, struct connection, shutdown.task));
}

void connection_close(struct connection *connection)
{
	struct rpc_listener *listener = connection->listener;

	if (connection->closing)
		return;
	connection->closing = true;
	loop_unwatch(listener->loop, connection->socket, &connection->hangup);
	loop_unwatch(listener->loop, connection->pidfd, &connection->exit);
	/* Otherwise gRPC would wait for a client that does not read to take its GOAWAY. */
	shutdown(connection->socket, SHUT_RDWR);
	if (connection->gate)
		gate_close(connection->gate);
	close_fd(&connection->socket);
	close_fd(&connection->pidfd);
	grpc_server_shutdown_and_notify(connection->server, listener->queue,
					operation_tag(&connection->shutdown, on_shutdown));
	grpc_server_cancel_all_calls(connection->server);
}

void connection_release(struct connection *connection)
{
	struct rpc_listener *listener = connection->listener;

	if (--connection->references)
		return;
	grpc_server_destroy(connection->server);
	if (connection->gate)
		gate_free(connection->gate);
	account_leave(connection->account);
	charge_set(&connection->descriptors, listener->descriptors, 0, 0);
	vec_drop(&listener->connections, connection);
	free(connection);
}
