#include "server/rpc/sockets.h"

#include <fcntl.h>

#include "common/cleanup.h"
#include "common/text.h"

int stream_socket(int family)
{
	return socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

bool unix_address(struct sockaddr_un *address, const char *path, struct error *error)
{
	address->sun_family = AF_UNIX;
	if (!*path || !text_copy(address->sun_path, path))
		return fail(error, "the socket's path must be 1 to %zu bytes long",
			    sizeof(address->sun_path) - 1);
	return true;
}

struct acceptor acceptor_of(int socket)
{
	return (struct acceptor){ socket, fcntl(socket, F_DUPFD_CLOEXEC, 0) };
}

int acceptor_next(struct acceptor *acceptor)
{
	int client = accept4(acceptor->socket, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

	if (client >= 0 || (errno != EMFILE && errno != ENFILE))
		return client;
	/* Out of descriptors, a waiting client would wake the loop for ever: refuse it. */
	close_fd(&acceptor->spare_fd);
	client = accept4(acceptor->socket, NULL, NULL, SOCK_CLOEXEC);
	close_fd(&client);
	*acceptor = acceptor_of(acceptor->socket);
	return -1;
}

void acceptor_close(struct acceptor *acceptor)
{
	close_fd(&acceptor->socket);
	close_fd(&acceptor->spare_fd);
}
