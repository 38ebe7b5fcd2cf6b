#include "client/channel.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <poll.h>
#include <stdarg.h>
#include <string.h>
#include <sys/socket.h>

#include "client/fork.h"
#include "common/cleanup.h"
#include "common/clock.h"
#include "common/text.h"
#include "common/units.h"

enum {
	PREFIX = 5, /* before each message: a compression flag and a length */
	LARGEST_MESSAGE = 64 << 20,
	/*
	 * The HTTP/2 flow-control window. Larger receives a big reply in fewer turns, with more
	 * buffering.
	 */
	WINDOW = 1 << 20,
};

/* Drop the consumed bytes, and append room for `extra` more. NULL when out of memory. */
static uint8_t *bytes_extend(struct bytes *bytes, size_t extra)
{
	if (bytes->used) {
		memmove(bytes->data, bytes->data + bytes->used, bytes->size - bytes->used);
		bytes->size -= bytes->used;
		bytes->used = 0;
	}
	if (!bytes->data || bytes->size + extra > bytes->capacity) {
		size_t capacity = MAX(2 * bytes->capacity, bytes->size + extra + 256);
		uint8_t *data = realloc(bytes->data, capacity);

		if (!data)
			return NULL;
		bytes->data = data;
		bytes->capacity = capacity;
	}
	bytes->size += extra;
	return bytes->data + bytes->size - extra;
}

bool channel_init(struct channel *channel, const char *path)
{
	path = path ?: secure_getenv("TIERD_SOCKET");
	*channel = (struct channel){ .fd = -1,
				     .owner = getpid(),
				     .path = strdup(path && *path ? path : TIER_DEFAULT_SOCKET) };
	if (channel->path)
		fork_guard_add(channel);
	return channel->path;
}

static void disconnect(struct channel *channel)
{
	/*
	 * In a forked child these are leaked, not freed: another thread may have been changing
	 * them.
	 */
	if (channel->owner != getpid()) {
		channel->session = NULL;
		channel->outgoing = channel->incoming = (struct bytes){ 0 };
		channel->owner = getpid();
	}
	nghttp2_session_del(channel->session);
	channel->session = NULL;
	channel->open = false;
	fork_guard_lock();
	close_fd(&channel->fd);
	fork_guard_unlock();
}

void channel_destroy(struct channel *channel)
{
	disconnect(channel);
	fork_guard_remove(channel);
	free(channel->outgoing.data);
	free(channel->incoming.data);
	free(channel->path);
}

enum tier_status channel_fail(struct channel *channel, enum tier_status status, const char *format,
			      ...)
{
	struct error raw;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(raw.text, sizeof(raw.text), format, arguments);
	va_end(arguments);
	fail(&channel->error, "%s", raw.text);
	disconnect(channel);
	return channel->status = status;
}

static ssize_t on_send(nghttp2_session *session unused_parameter, const uint8_t *data, size_t size,
		       int flags unused_parameter, void *context)
{
	const struct channel *channel = context;
	ssize_t sent = send(channel->fd, data, size, MSG_NOSIGNAL);

	if (sent >= 0)
		return sent;
	return errno == EAGAIN || errno == EINTR ? NGHTTP2_ERR_WOULDBLOCK
						 : NGHTTP2_ERR_CALLBACK_FAILURE;
}

static ssize_t on_data_wanted(nghttp2_session *session unused_parameter,
			      int32_t stream unused_parameter, uint8_t *out, size_t room,
			      uint32_t *flags, nghttp2_data_source *source unused_parameter,
			      void *context)
{
	struct channel *channel = context;
	size_t size = MIN(room, channel_queued_bytes(channel));

	if (size)
		memcpy(out, channel->outgoing.data + channel->outgoing.used, size);
	channel->outgoing.used += size;
	if (channel->sending_ended && !channel_queued_bytes(channel))
		*flags |= NGHTTP2_DATA_FLAG_EOF;
	else if (!size)
		return NGHTTP2_ERR_DEFERRED;
	return size;
}

static int on_data(nghttp2_session *session unused_parameter, uint8_t flags unused_parameter,
		   int32_t stream, const uint8_t *data, size_t size, void *context)
{
	struct channel *channel = context;

	if (stream != channel->stream)
		return 0;

	if (channel->incoming.size >= LARGEST_MESSAGE)
		return NGHTTP2_ERR_CALLBACK_FAILURE;

	uint8_t *out = bytes_extend(&channel->incoming, size);

	if (!out)
		return NGHTTP2_ERR_CALLBACK_FAILURE;
	memcpy(out, data, size);
	return 0;
}

/* Undo the percent-encoding of the grpc-message header. */
static void decode_message(const char *encoded, struct error *error)
{
	struct error plain;
	size_t length = 0;

	for (; *encoded && length < sizeof(plain.text) - 1; encoded++) {
		if (*encoded == '%' && isxdigit((uint8_t)encoded[1]) &&
		    isxdigit((uint8_t)encoded[2])) {
			plain.text[length++] =
				strtol((char[]){ encoded[1], encoded[2], '\0' }, NULL, 16);
			encoded += 2;
		} else {
			plain.text[length++] = *encoded;
		}
	}
	plain.text[length] = '\0';
	fail(error, "%s", plain.text);
}

/* nghttp2 ends names and values with NUL. */
static int on_header(nghttp2_session *session unused_parameter, const nghttp2_frame *frame,
		     const uint8_t *name, size_t name_size unused_parameter, const uint8_t *value,
		     size_t value_size unused_parameter, uint8_t flags unused_parameter,
		     void *context)
{
	struct channel *channel = context;
	uint64_t status;

	if (frame->hd.stream_id != channel->stream)
		return 0;
	if (!strcmp((const char *)name, "grpc-message"))
		decode_message((const char *)value, &channel->error);
	if (!strcmp((const char *)name, "grpc-status")) {
		channel->has_status = true;
		channel->status = TIER_UNKNOWN;
		if (parse_u64((const char *)value, &status) && status <= TIER_UNAUTHENTICATED)
			channel->status = status;
	}
	return 0;
}

static int on_stream_close(nghttp2_session *session unused_parameter, int32_t stream, uint32_t code,
			   void *context)
{
	struct channel *channel = context;

	if (stream != channel->stream)
		return 0;
	channel->open = false;
	if (!channel->has_status) {
		channel->status = code == NGHTTP2_ENHANCE_YOUR_CALM ? TIER_RESOURCE_EXHAUSTED
								    : TIER_UNAVAILABLE;
		fail(&channel->error, "tierd ended the call without an answer (%s)",
		     nghttp2_http2_strerror(code));
	}
	return 0;
}

static bool start_session(struct channel *channel)
{
	const nghttp2_settings_entry settings[] = { { NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE,
						      WINDOW },
						    { NGHTTP2_SETTINGS_ENABLE_PUSH, 0 } };
	nghttp2_session_callbacks *callbacks;

	if (nghttp2_session_callbacks_new(&callbacks))
		return false;
	nghttp2_session_callbacks_set_send_callback(callbacks, on_send);
	nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
	nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
	nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_stream_close);
	if (nghttp2_session_client_new(&channel->session, callbacks, channel))
		channel->session = NULL;
	nghttp2_session_callbacks_del(callbacks);
	return channel->session &&
	       !nghttp2_submit_settings(channel->session, NGHTTP2_FLAG_NONE, settings,
					ARRAY_SIZE(settings)) &&
	       !nghttp2_session_set_local_window_size(channel->session, NGHTTP2_FLAG_NONE, 0,
						      WINDOW);
}

static enum tier_status connect_channel(struct channel *channel)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };

	disconnect(channel);
	if (!text_copy(address.sun_path, channel->path))
		return channel_fail(channel, TIER_INVALID_ARGUMENT,
				    "the socket path %s is too long", channel->path);
	fork_guard_lock();
	channel->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	fork_guard_unlock();
	if (channel->fd >= 0 &&
	    !connect(channel->fd, (struct sockaddr *)&address, sizeof(address))) {
		if (!start_session(channel))
			return channel_fail(channel, TIER_RESOURCE_EXHAUSTED, "out of memory");
		return TIER_OK;
	}
	if (errno == ENOENT || errno == ECONNREFUSED)
		return channel_fail(channel, TIER_UNAVAILABLE,
				    "no tierd is listening on %s; start it, or set TIERD_SOCKET",
				    channel->path);
	return channel_fail(channel, errno == EACCES ? TIER_PERMISSION_DENIED : TIER_UNAVAILABLE,
			    "cannot connect to %s: %m", channel->path);
}

/* A server that has restarted since the last call shows as a hang-up. */
static bool is_reusable(const struct channel *channel)
{
	struct pollfd hangup = { channel->fd, POLLRDHUP, 0 };

	return channel->owner == getpid() && channel->session && !channel->open &&
	       !poll(&hangup, 1, 0) && nghttp2_session_check_request_allowed(channel->session);
}

#define HEADER(name, value)                                                         \
	{                                                                           \
		(uint8_t *)(name), (uint8_t *)(value), strlen(name), strlen(value), \
			NGHTTP2_NV_FLAG_NONE                                        \
	}

enum tier_status channel_start(struct channel *channel, const char *method)
{
	const nghttp2_nv headers[] = {
		HEADER(":method", "POST"),
		HEADER(":scheme", "http"),
		HEADER(":path", method),
		HEADER(":authority", "localhost"),
		HEADER("content-type", "application/grpc"),
		HEADER("te", "trailers"),
	};
	const nghttp2_data_provider body = { .read_callback = on_data_wanted };

	if (!is_reusable(channel) && connect_channel(channel))
		return channel->status;
	channel->outgoing.used = channel->outgoing.size = channel->incoming.used =
		channel->incoming.size = 0;
	channel->sending_ended = channel->has_status = false;
	channel->error.text[0] = '\0';
	channel->stream = nghttp2_submit_request(channel->session, NULL, headers,
						 ARRAY_SIZE(headers), &body, NULL);
	if (channel->stream < 0)
		return channel_fail(channel, TIER_INTERNAL, "cannot start a call: %s",
				    nghttp2_strerror(channel->stream));
	channel->open = true;
	return channel->status = TIER_OK;
}

bool channel_is_open(const struct channel *channel)
{
	return channel->open && channel->owner == getpid();
}

uint8_t *channel_queue(struct channel *channel, size_t size)
{
	uint8_t *out =
		size < LARGEST_MESSAGE ? bytes_extend(&channel->outgoing, PREFIX + size) : NULL;
	uint32_t length = htonl(size);

	if (!out)
		return NULL;
	out[0] = 0;
	memcpy(out + 1, &length, sizeof(length));
	nghttp2_session_resume_data(channel->session, channel->stream);
	return out + PREFIX;
}

bool channel_queue_message(struct channel *channel, const ProtobufCMessage *message)
{
	uint8_t *out = channel_queue(channel, protobuf_c_message_get_packed_size(message));

	if (out)
		protobuf_c_message_pack(message, out);
	return out;
}

size_t channel_queued_bytes(const struct channel *channel)
{
	return channel->outgoing.size - channel->outgoing.used;
}

void channel_end_sending(struct channel *channel)
{
	channel->sending_ended = true;
}

static void lose_connection(struct channel *channel)
{
	if (channel->has_status)
		disconnect(channel);
	else
		channel_fail(channel, TIER_UNAVAILABLE, "lost the connection to tierd on %s",
			     channel->path);
}

void channel_flush(struct channel *channel)
{
	if (channel_is_open(channel) && nghttp2_session_send(channel->session))
		lose_connection(channel);
}

/* One turn of I/O. False if the deadline or a signal came first. */
static bool exchange(struct channel *channel, int64_t deadline_ms)
{
	channel_flush(channel);
	if (!channel->open)
		return true;
	/* A protocol error is not returned: nghttp2 sends GOAWAY and falls silent. */
	if (!nghttp2_session_want_read(channel->session) &&
	    !nghttp2_session_want_write(channel->session)) {
		lose_connection(channel);
		return true;
	}

	struct pollfd ready = {
		channel->fd, POLLIN | (nghttp2_session_want_write(channel->session) ? POLLOUT : 0),
		0
	};
	uint8_t buffer[16384];

	if (poll(&ready, 1, CLAMP(deadline_ms - monotonic_ms(), 0, INT32_MAX)) <= 0)
		return false;
	if (ready.revents == POLLOUT)
		return true;

	ssize_t size = recv(channel->fd, buffer, sizeof(buffer), 0);

	if (size < 0 && (errno == EAGAIN || errno == EINTR))
		return true;
	if (size <= 0 || nghttp2_session_mem_recv(channel->session, buffer, size) < 0)
		lose_connection(channel);
	return true;
}

static bool take_message(struct channel *channel, const void **message, size_t *size)
{
	struct bytes *in = &channel->incoming;
	uint32_t length;

	if (in->size - in->used < PREFIX)
		return false;
	memcpy(&length, in->data + in->used + 1, sizeof(length));
	length = ntohl(length);
	if (in->data[in->used] || length > LARGEST_MESSAGE) {
		channel_fail(channel, TIER_INTERNAL,
			     "tierd sent a compressed or oversized message");
		return false;
	}
	if (in->size - in->used - PREFIX < length)
		return false;
	*message = in->data + in->used + PREFIX;
	*size = length;
	in->used += PREFIX + length;
	return true;
}

bool channel_receive(struct channel *channel, int64_t deadline_ms, const void **message,
		     size_t *size)
{
	/* What is ready is read even after the deadline, but only for this many turns. */
	enum {
		LATE_TURNS = 64
	};

	if (channel->owner != getpid())
		channel_fail(channel, TIER_UNAVAILABLE, "the call belongs to the parent process");
	for (int late = 0; !take_message(channel, message, size);
	     late += monotonic_ms() > deadline_ms)
		if (!channel->open || late > LATE_TURNS || !exchange(channel, deadline_ms))
			return false;
	return true;
}

void channel_finish(struct channel *channel, int64_t deadline_ms)
{
	while (channel->open) {
		exchange(channel, deadline_ms);
		if (channel->open && monotonic_ms() >= deadline_ms)
			channel_fail(channel, TIER_DEADLINE_EXCEEDED,
				     "tierd on %s did not answer in time", channel->path);
	}
}
