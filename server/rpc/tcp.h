/*
 * tcp.h - the TCP port. gRPC would accept any number of connections from strangers, so we accept
 * them ourselves and relay each, still encrypted, to a private socket on which gRPC speaks TLS.
 */
#pragma once

#include "common/error.h"
#include "server/base/loop.h"
#include "server/rpc/endpoint.h"

struct tcp_port;

struct tcp_port *tcp_open(struct loop *loop, const struct endpoint *endpoint, const char *relay_to,
			  struct error *error);
unsigned tcp_port_number(const struct tcp_port *port);
void tcp_close(struct tcp_port *port);
