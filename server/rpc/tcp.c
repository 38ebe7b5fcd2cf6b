#include "server/rpc/tcp.h"

#include <netinet/tcp.h>

#include "common/vec.h"
#include "server/rpc/gate.h"
#include "server/rpc/sockets.h"

enum {
	CONNECTIONS_PER_ADDRESS = 128,
	CONNECTIONS_IN_ALL = 1024
};

struct tunnel {
	struct gate *gate;
	union socket_address peer;
};

struct tcp_port {
	struct loop *loop;
	struct acceptor acceptor;
	struct watch incoming;
	struct sockaddr_un relay_to;
	struct gate_group *gates;
	VEC(struct tunnel) tunnels;
};

static bool same_host(const union socket_address *a, const union socket_address *b)
{
	return a->any.sa_family == AF_INET ? a->v4.sin_addr.s_addr == b->v4.sin_addr.s_addr
					   : IN6_ARE_ADDR_EQUAL(&a->v6.sin6_addr, &b->v6.sin6_addr);
}

static void forget_closed(struct tcp_port *port)
{
	size_t kept = 0;

	vec_each(tunnel, &port->tunnels) {
		if (gate_is_closed(tunnel->gate))
			gate_free(tunnel->gate);
		else
			port->tunnels.items[kept++] = *tunnel;
	}
	port->tunnels.count = kept;
}

static bool has_room_for(const struct tcp_port *port, const union socket_address *peer)
{
	unsigned from_there = 0;

	vec_each(tunnel, &port->tunnels)
		from_there += same_host(&tunnel->peer, peer);
	return from_there < CONNECTIONS_PER_ADDRESS && port->tunnels.count < CONNECTIONS_IN_ALL;
}

static void accept_client(struct watch *watch, uint32_t events unused_parameter)
{
	struct tcp_port *port = container_of(watch, struct tcp_port, incoming);
	autoclose int client = acceptor_next(&port->acceptor);
	autoclose int server = stream_socket(AF_UNIX);
	union socket_address peer = { 0 };

	forget_closed(port);
	if (getpeername(client, &peer.any, &(socklen_t){ sizeof(peer) }) ||
	    !has_room_for(port, &peer) ||
	    connect(server, (struct sockaddr *)&port->relay_to, sizeof(port->relay_to)))
		return;
	setsockopt(client, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));

	struct gate *gate = gate_open_blind(port->gates, take_fd(client), take_fd(server));

	vec_push(&port->tunnels, (struct tunnel){ gate, peer });
}

struct tcp_port *tcp_open(struct loop *loop, const struct endpoint *endpoint, const char *relay_to,
			  struct error *error)
{
	autofree struct tcp_port *port = xnew(struct tcp_port);

	if (!unix_address(&port->relay_to, relay_to, error))
		return NULL;

	autoclose int fd = endpoint_listen(endpoint);

	if (fd < 0 || !(port->gates = gate_group_new(loop))) {
		fail(error, "cannot serve TLS at %s:%u: %m", endpoint->host, endpoint->port);
		return NULL;
	}
	port->loop = loop;
	port->acceptor = acceptor_of(take_fd(fd));
	port->incoming.ready = accept_client;
	loop_watch(loop, port->acceptor.socket, EPOLLIN, &port->incoming);
	return take_pointer(port);
}

unsigned tcp_port_number(const struct tcp_port *port)
{
	union socket_address own = { 0 };

	getsockname(port->acceptor.socket, &own.any, &(socklen_t){ sizeof(own) });
	return ntohs(own.any.sa_family == AF_INET ? own.v4.sin_port : own.v6.sin6_port);
}

void tcp_close(struct tcp_port *port)
{
	if (!port)
		return;
	loop_unwatch(port->loop, port->acceptor.socket, &port->incoming);
	acceptor_close(&port->acceptor);
	vec_each(tunnel, &port->tunnels)
		gate_close(tunnel->gate);
	forget_closed(port);
	vec_free(&port->tunnels);
	gate_group_free(port->gates);
	free(port);
}
