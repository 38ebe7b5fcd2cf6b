#include "server/kubernetes/ttrpc.h"

#include <endian.h>
#include <sys/socket.h>

enum {
	MAX_MESSAGE_BYTES = 4 << 20, /* ttrpc's own limit */
	READ_BYTES = 64 << 10,
	TYPE_REQUEST = 1,
	TYPE_RESPONSE = 2,
};

struct frame_header {
	uint32_t channel, size;
};

struct __attribute__((packed)) message_header {
	uint32_t size, call;
	uint8_t type, flags;
};

static void append(byte_list *list, const uint8_t *bytes, size_t size)
{
	if (!size)
		return;
	vec_reserve(list, list->count + size);
	memcpy(list->items + list->count, bytes, size);
	list->count += size;
}

/* Free an empty buffer: the list of pods can take megabytes, and comes only once. */
static void consume(byte_list *list, size_t size)
{
	list->count -= size;
	if (list->count)
		memmove(list->items, list->items + size, list->count);
	else
		vec_free(list);
}

static bool split_frames(struct ttrpc *link, struct error *error)
{
	for (struct frame_header header; link->frames.count >= sizeof(header);) {
		memcpy(&header, link->frames.items, sizeof(header));

		size_t size = be32toh(header.size);
		uint32_t channel = be32toh(header.channel);

		if (size > sizeof(struct message_header) + MAX_MESSAGE_BYTES ||
		    (channel != CALLS_TO_PLUGIN && channel != CALLS_TO_RUNTIME))
			return fail(error, "it does not speak NRI");
		if (link->frames.count < sizeof(header) + size)
			break;
		append(channel == CALLS_TO_PLUGIN ? &link->to_plugin : &link->to_runtime,
		       link->frames.items + sizeof(header), size);
		consume(&link->frames, sizeof(header) + size);
	}
	return true;
}

static bool deliver(byte_list *stream, enum ttrpc_channel channel, ttrpc_handler *handle,
		    void *context, struct error *error)
{
	for (struct message_header header; stream->count >= sizeof(header);) {
		memcpy(&header, stream->items, sizeof(header));

		struct ttrpc_message message = { channel, be32toh(header.call),
						 stream->items + sizeof(header),
						 be32toh(header.size) };

		if (message.size > MAX_MESSAGE_BYTES ||
		    header.type != (channel == CALLS_TO_PLUGIN ? TYPE_REQUEST : TYPE_RESPONSE))
			return fail(error, "it does not speak ttrpc");
		if (stream->count < sizeof(header) + message.size)
			break;
		if (!handle(&message, context, error))
			return false;
		consume(stream, sizeof(header) + message.size);
	}
	return true;
}

bool ttrpc_receive(struct ttrpc *link, ttrpc_handler *handle, void *context, struct error *error)
{
	vec_reserve(&link->frames, link->frames.count + READ_BYTES);

	ssize_t size = recv(link->socket, link->frames.items + link->frames.count, READ_BYTES, 0);

	if (size < 0 && errno == EAGAIN)
		return true;
	if (size < 0)
		return fail(error, "%m");
	if (!size)
		return fail(error, "the runtime hung up");
	link->frames.count += size;
	return split_frames(link, error) &&
	       deliver(&link->to_runtime, CALLS_TO_RUNTIME, handle, context, error) &&
	       deliver(&link->to_plugin, CALLS_TO_PLUGIN, handle, context, error);
}

/* What tierd sends is tiny, so a socket with no room for it means that nobody is reading. */
bool ttrpc_send(struct ttrpc *link, enum ttrpc_channel channel, uint32_t call,
		const ProtobufCMessage *message, struct error *error)
{
	size_t size = protobuf_c_message_get_packed_size(message);
	struct message_header header = {
		.size = htobe32(size),
		.call = htobe32(call),
		.type = channel == CALLS_TO_PLUGIN ? TYPE_RESPONSE : TYPE_REQUEST,
	};
	struct frame_header frame = { htobe32(channel), htobe32(sizeof(header) + size) };
	size_t total = sizeof(frame) + sizeof(header) + size;
	autofree uint8_t *bytes = xcalloc(total, 1);

	protobuf_c_message_pack(
		message, mempcpy(mempcpy(bytes, &frame, sizeof(frame)), &header, sizeof(header)));
	if (send(link->socket, bytes, total, MSG_NOSIGNAL) != (ssize_t)total)
		return fail(error, "the runtime does not read");
	return true;
}

void ttrpc_close(struct ttrpc *link)
{
	close_fd(&link->socket);
	vec_free(&link->frames);
	vec_free(&link->to_plugin);
	vec_free(&link->to_runtime);
}
