/*
 * channel.h - gRPC over a unix socket, one call at a time, on the caller's thread.
 *
 * libgrpc would add megabytes and threads to an application, and does not survive fork(). So this
 * speaks HTTP/2 through nghttp2. The socket never blocks, and only the two calls that take a
 * deadline wait. Running out of memory is an error, never an abort, as this runs in other people's
 * programs.
 */
#pragma once

#include <nghttp2/nghttp2.h>
#include <protobuf-c/protobuf-c.h>
#include <sys/un.h>

#include "client/tier.h"
#include "common/error.h"

struct bytes {
	uint8_t *data;
	size_t used, size, capacity; /* the first `used` bytes have been consumed */
};

struct channel {
	char *path;
	int fd;
	pid_t owner; /* the process that connected; another one is a forked child */
	nghttp2_session *session;
	struct channel *next, **previous; /* among the process's open channels */

	/* The current call. */
	int32_t stream;
	bool open, sending_ended, has_status;
	struct bytes outgoing, incoming;
	enum tier_status status;
	struct error error;
};

bool channel_init(struct channel *channel, const char *path);
void channel_destroy(struct channel *channel);

/* Ends the call with this status, drops the connection, and returns the status. */
printf_like(3, 4) enum tier_status
	channel_fail(struct channel *channel, enum tier_status status, const char *format, ...);

/* Start a call, and connect if need be. Any earlier call is abandoned. This never waits. */
enum tier_status channel_start(struct channel *channel, const char *method);
/* False in a forked child, even if the parent's call was open. */
bool channel_is_open(const struct channel *channel);

/* Room for a message of this size in the queue; NULL when out of memory. */
uint8_t *channel_queue(struct channel *channel, size_t size);
bool channel_queue_message(struct channel *channel, const ProtobufCMessage *message);
size_t channel_queued_bytes(const struct channel *channel);
void channel_end_sending(struct channel *channel);

/*
 * Do I/O until a message has arrived, the call has ended, a signal comes or the deadline passes.
 * True with a message, which lasts until the channel is next used.
 */
bool channel_receive(struct channel *channel, int64_t deadline_ms, const void **message,
		     size_t *size);
/* Do I/O until the call has ended. Messages already received stay queued. */
void channel_finish(struct channel *channel, int64_t deadline_ms);
/* Send what the socket will take at once. */
void channel_flush(struct channel *channel);
