#include "server/rpc/endpoint.h"

#include <arpa/inet.h>
#include <string.h>

#include "common/cleanup.h"
#include "common/names.h"
#include "common/text.h"
#include "common/units.h"
#include "server/rpc/sockets.h"

static bool resolve(struct endpoint *endpoint)
{
	size_t length = strlen(endpoint->host);
	char inner[sizeof(endpoint->host)];

	if (length > 2 && endpoint->host[0] == '[' && endpoint->host[length - 1] == ']') {
		text_copy_sized(inner, length - 1, endpoint->host + 1);
		endpoint->address.v6.sin6_family = AF_INET6;
		endpoint->address.v6.sin6_port = htons(endpoint->port);
		return inet_pton(AF_INET6, inner, &endpoint->address.v6.sin6_addr) == 1;
	}
	endpoint->address.v4.sin_family = AF_INET;
	endpoint->address.v4.sin_port = htons(endpoint->port);
	return inet_pton(AF_INET, endpoint->host, &endpoint->address.v4.sin_addr) == 1;
}

bool endpoint_parse(struct endpoint *endpoint, const char *text)
{
	memset(endpoint, 0, sizeof(*endpoint));
	if (!text || names_match(text, "off"))
		return true;

	const char *colon = strrchr(text, ':');
	uint64_t port;

	if (!parse_u64(colon ? colon + 1 : text, &port) || port > UINT16_MAX ||
	    (colon && (size_t)(colon - text) >= sizeof(endpoint->host)))
		return false;
	endpoint->port = port;
	if (colon)
		memcpy(endpoint->host, text, colon - text);
	if (!colon || names_match(endpoint->host, "localhost"))
		text_copy(endpoint->host, "127.0.0.1");
	return resolve(endpoint);
}

bool is_endpoint(const char *text)
{
	struct endpoint endpoint;

	return endpoint_parse(&endpoint, text);
}

bool endpoints_equal(const struct endpoint *a, const struct endpoint *b)
{
	return a->port == b->port && !strcmp(a->host, b->host);
}

int endpoint_listen(const struct endpoint *endpoint)
{
	autoclose int fd = stream_socket(endpoint->address.any.sa_family);

	if (fd < 0)
		return -1;
	setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){ 1 }, sizeof(int));
	setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &(int){ 0 }, sizeof(int));
	if (bind(fd, &endpoint->address.any, sizeof(endpoint->address)) || listen(fd, SOMAXCONN))
		return -1;
	return take_fd(fd);
}
