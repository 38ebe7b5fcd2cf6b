/* What a server might send to a shim: HTTP/2 frames, gRPC's framing, and decisions. */
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "client/tier.h"
#include "tests/fuzz/fuzz.h"

static const struct sockaddr_un address = { AF_UNIX, "socket" };
static int listener;

int LLVMFuzzerInitialize(int *argc unused_parameter, char ***argv unused_parameter)
{
	unlink(address.sun_path);
	listener = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
	if (bind(listener, (const struct sockaddr *)&address, sizeof(address)) ||
	    listen(listener, 8))
		abort();
	return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct tier_shim *shim = tier_shim_open(
		&(struct tier_shim_options){ .size = sizeof(struct tier_shim_options),
					     .socket_path = address.sun_path,
					     .runtime = "fuzz" });

	tier_shim_poll(shim, 0);

	int peer = accept(listener, NULL, NULL);

	assert(peer >= 0);
	send(peer, data, size, MSG_NOSIGNAL | MSG_DONTWAIT);
	shutdown(peer, SHUT_WR);
	for (const struct tier_decision *decision; (decision = tier_shim_poll(shim, 0));) {
		assert(strlen(decision->class_name) <= size && decision->nr_placements <= size);
		for (size_t i = 0; i < decision->nr_placements; i++)
			assert(decision->placements[i].tier <= TIER_KIND_FILE);
	}
	if (*tier_shim_error(shim))
		check_message(tier_shim_error(shim));
	tier_shim_close(shim);
	close(peer);
	/* It may have tried again. */
	while ((peer = accept(listener, NULL, NULL)) >= 0)
		close(peer);
	return 0;
}
