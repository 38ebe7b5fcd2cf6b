/* client.c - libtier's requests. */
#include <stdlib.h>
#include <string.h>

#include "client/channel.h"
#include "common/cleanup.h"
#include "common/clock.h"
#include "common/text.h"
#include "proto/convert.h"

enum {
	DEFAULT_TIMEOUT_MS = 10000
};

struct tier_client {
	struct channel channel;
	int timeout_ms;
};

struct tier_client *tier_open(const char *socket_path)
{
	autofree struct tier_client *client = malloc(sizeof(*client));

	if (!client || !channel_init(&client->channel, socket_path))
		return NULL;
	client->timeout_ms = DEFAULT_TIMEOUT_MS;
	return take_pointer(client);
}

void tier_close(struct tier_client *client)
{
	if (client)
		channel_destroy(&client->channel);
	free(client);
}

void tier_set_timeout(struct tier_client *client, int timeout_ms)
{
	client->timeout_ms = timeout_ms;
}

const char *tier_error(const struct tier_client *client)
{
	return client->channel.error.text;
}

static enum tier_status out_of_memory(struct tier_client *client)
{
	return channel_fail(&client->channel, TIER_RESOURCE_EXHAUSTED, "out of memory");
}

static enum tier_status send_all(struct tier_client *client, const char *method,
				 const struct tier_message *requests, size_t count)
{
	if (channel_start(&client->channel, method))
		return client->channel.status;
	for (const struct tier_message *request = requests; request < requests + count; request++) {
		uint8_t *out = channel_queue(&client->channel, request->size);

		if (!out)
			return out_of_memory(client);
		if (request->size)
			memcpy(out, request->bytes, request->size);
	}
	channel_end_sending(&client->channel);
	channel_flush(&client->channel);
	return client->channel.status;
}

enum tier_status tier_subscribe(struct tier_client *client, const char *method, const void *request,
				size_t request_size)
{
	return send_all(client, method, &(struct tier_message){ request, request_size }, 1);
}

enum tier_status tier_receive(struct tier_client *client, int timeout_ms, const void **message,
			      size_t *size)
{
	if (channel_receive(&client->channel, monotonic_ms() + timeout_ms, message, size))
		return TIER_OK;
	*message = NULL;
	*size = 0;
	return client->channel.open ? TIER_DEADLINE_EXCEEDED : client->channel.status;
}

enum tier_status tier_call(struct tier_client *client, const char *method, const void *request,
			   size_t request_size, const void **reply, size_t *reply_size)
{
	return tier_call_stream(client, method, &(struct tier_message){ request, request_size }, 1,
				reply, reply_size);
}

enum tier_status tier_call_stream(struct tier_client *client, const char *method,
				  const struct tier_message *requests, size_t count,
				  const void **reply, size_t *reply_size)
{
	struct channel *channel = &client->channel;

	if (send_all(client, method, requests, count))
		return channel->status;
	channel_finish(channel, monotonic_ms() + client->timeout_ms);
	if (!channel->status && !channel_receive(channel, 0, reply, reply_size))
		return channel_fail(channel, TIER_INTERNAL, "tierd sent no usable reply");
	return channel->status;
}

static enum tier_status call_message(struct tier_client *client, const char *method,
				     const ProtobufCMessage *request, const void **reply,
				     size_t *size)
{
	autofree uint8_t *packed = malloc(protobuf_c_message_get_packed_size(request) + 1);

	if (!packed)
		return out_of_memory(client);
	return tier_call(client, method, packed, protobuf_c_message_pack(request, packed), reply,
			 size);
}

struct target {
	struct selector selector;
	Tierd__V1__Selector message;
};

static bool parse_target(struct tier_client *client, const char *word, struct target *target)
{
	if (!selector_parse(&target->selector, word, &client->channel.error))
		return false;
	selector_to_message(&target->selector, &target->message);
	return true;
}

enum tier_status tier_set_qos(struct tier_client *client, const char *selector,
			      const char *class_name, const char *const *words)
{
	Tierd__V1__SetQosRequest request = TIERD__V1__SET_QOS_REQUEST__INIT;
	Tierd__V1__Limits limits_message;
	struct limits limits = { 0 };
	struct target target;
	char *unset[LIMIT_KEYS];
	const void *reply;
	size_t size;

	if (!parse_target(client, selector, &target))
		return TIER_INVALID_ARGUMENT;
	for (; words && *words; words++) {
		char key[NAME_SIZE];
		const char *value = split_word(*words, key, &client->channel.error);

		if (!value || !limits_set(&limits, key, value, &client->channel.error))
			return TIER_INVALID_ARGUMENT;
	}
	limits_to_message(&limits, &limits_message);
	request.selector = &target.message;
	request.class_name = (char *)class_name;
	request.limits = &limits_message;
	request.unset_limits = unset;
	request.n_unset_limits = unset_limits_to_keys(&limits, unset);
	return call_message(client, "/tierd.v1.Tiering/SetQos", &request.base, &reply, &size);
}

enum tier_status tier_get_qos(struct tier_client *client, const char *selector, char *class_name,
			      size_t room)
{
	Tierd__V1__GetQosRequest request = TIERD__V1__GET_QOS_REQUEST__INIT;
	struct target target;
	const void *reply = NULL;
	size_t size = 0;

	if (!parse_target(client, selector, &target))
		return TIER_INVALID_ARGUMENT;
	request.selector = &target.message;
	if (call_message(client, "/tierd.v1.Tiering/GetQos", &request.base, &reply, &size))
		return client->channel.status;

	Tierd__V1__Assignment *assignment = tierd__v1__assignment__unpack(NULL, size, reply);

	if (!assignment)
		return channel_fail(&client->channel, TIER_INTERNAL, "tierd sent no usable reply");

	bool fits = room && text_copy_sized(class_name, room, assignment->class_name);

	tierd__v1__assignment__free_unpacked(assignment, NULL);
	if (!fits)
		return channel_fail(&client->channel, TIER_OUT_OF_RANGE,
				    "the class name does not fit the buffer");
	return TIER_OK;
}

enum tier_status tier_clear_qos(struct tier_client *client, const char *selector)
{
	Tierd__V1__ClearQosRequest request = TIERD__V1__CLEAR_QOS_REQUEST__INIT;
	struct target target;
	const void *reply;
	size_t size;

	if (!parse_target(client, selector, &target))
		return TIER_INVALID_ARGUMENT;
	request.selector = &target.message;
	return call_message(client, "/tierd.v1.Tiering/ClearQos", &request.base, &reply, &size);
}
