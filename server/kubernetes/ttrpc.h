/*
 * ttrpc.h - NRI's transport: two ttrpc connections, one in each direction, that share a socket.
 *
 * The socket carries frames of { channel, size, bytes }. The bytes of one channel are a stream of
 * { size, call, type, flags, protobuf }, cut at any point. Numbers are big-endian.
 */
#pragma once

#include <protobuf-c/protobuf-c.h>

#include "common/error.h"
#include "common/vec.h"

enum ttrpc_channel {
	CALLS_TO_PLUGIN = 1,
	CALLS_TO_RUNTIME = 2,
};

typedef VEC(uint8_t) byte_list;

struct ttrpc {
	int socket; /* does not block; -1 while closed */
	byte_list frames, to_plugin, to_runtime;
};

struct ttrpc_message {
	enum ttrpc_channel channel;
	uint32_t call;
	const uint8_t *bytes;
	size_t size;
};

typedef bool ttrpc_handler(const struct ttrpc_message *message, void *context, struct error *error);

/* Hands over each message that has arrived whole. After a failure the link is of no more use. */
bool ttrpc_receive(struct ttrpc *link, ttrpc_handler *handle, void *context, struct error *error);
/* A plug-in sends requests to the runtime, and responses on the other channel. */
bool ttrpc_send(struct ttrpc *link, enum ttrpc_channel channel, uint32_t call,
		const ProtobufCMessage *message, struct error *error);
void ttrpc_close(struct ttrpc *link);
