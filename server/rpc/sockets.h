/* sockets.h - what the unix and TCP listeners share. No socket of the server blocks. */
#pragma once

#include <sys/socket.h>
#include <sys/un.h>

#include "common/error.h"

int stream_socket(int family);
bool unix_address(struct sockaddr_un *address, const char *path, struct error *error);

/* `spare_fd` is held in reserve, so that a client can still be refused when descriptors run out. */
struct acceptor {
	int socket, spare_fd;
};

/* Takes over a listening socket. */
struct acceptor acceptor_of(int socket);
/* The next client, or -1. */
int acceptor_next(struct acceptor *acceptor);
void acceptor_close(struct acceptor *acceptor);
