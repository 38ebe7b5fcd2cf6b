/* endpoint.h - a TCP address to listen on. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>

#define ENDPOINT_HINT \
	"off, a loopback port such as 9478, or an address such as 0.0.0.0:9478 or [::]:9478"

union socket_address {
	struct sockaddr any;
	struct sockaddr_in v4;
	struct sockaddr_in6 v6;
};

struct endpoint {
	char host[INET6_ADDRSTRLEN + 2]; /* as in a URL; empty if it is off */
	uint16_t port;			 /* 0 lets the kernel choose */
	union socket_address address;
};

/* NULL is off. */
bool endpoint_parse(struct endpoint *endpoint, const char *text);
bool is_endpoint(const char *text);
bool endpoints_equal(const struct endpoint *a, const struct endpoint *b);
/* A listening socket, or -1 with errno set. An IPv6 socket takes IPv4 clients too. */
int endpoint_listen(const struct endpoint *endpoint);
