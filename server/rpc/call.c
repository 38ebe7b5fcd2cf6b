/*
 * call.c - one call, from its arrival to its status.
 *
 * A call arrives, its caller is identified, and its first message is read. It then waits for its
 * account's turn, and goes to its method. Every gRPC operation completes as a task on the loop and
 * holds a reference, so a call is freed only after the last of them.
 */
#include <grpc/byte_buffer.h>
#include <grpc/byte_buffer_reader.h>
#include <stdarg.h>

#include "common/text.h"
#include "server/rpc/transport.h"
#include "server/rpc/wire.h"

struct rpc_call {
	struct connection *connection;
	struct account *account;
	struct caller caller;
	const struct rpc_method *method;
	struct rpc_stream *stream;
	grpc_call *grpc;
	grpc_call_details details;
	grpc_metadata_array metadata;
	grpc_byte_buffer *incoming, *outgoing;
	struct operation arrival, receive, send, status, close;
	struct task turn;
	size_t incoming_bytes, outgoing_bytes; /* as charged to the account */
	int cancelled;
	bool has_turn, handled, headers_sent, sending, status_sent, ended, broken;
	unsigned references; /* one for each operation and turn, and one until it is ended */
};

/* The most calls of one connection that are requested from gRPC in advance; see call_await(). */
enum {
	MAX_AWAITED = 128
};

#define CALL_OF(pointer, member) \
	container_of(container_of(pointer, struct operation, task), struct rpc_call, member)

static void release(struct rpc_call *call)
{
	if (--call->references)
		return;
	if (call->grpc)
		grpc_call_unref(call->grpc);
	call->account->calls -= call->arrival.succeeded;
	call->account->held_bytes -= call->outgoing_bytes;
	grpc_byte_buffer_destroy(call->outgoing);
	grpc_call_details_destroy(&call->details);
	grpc_metadata_array_destroy(&call->metadata);
	connection_release(call->connection);
	free(call);
}

static void start(struct rpc_call *call, const grpc_op *steps, size_t count,
		  struct operation *operation, void (*completed)(struct task *task))
{
	call->references++;
	if (grpc_call_start_batch(call->grpc, steps, count, operation_tag(operation, completed),
				  NULL) != GRPC_CALL_OK) {
		operation->succeeded = false;
		loop_post(call->connection->listener->loop, &operation->task);
	}
}

const struct caller *rpc_caller(const struct rpc_call *call)
{
	return &call->caller;
}

bool rpc_serves(const char *service)
{
	registry_each(method, tierd_methods) {
		const char *rest = text_after((*method)->path + 1, service);

		if (rest && *rest == '/')
			return true;
	}
	return false;
}

static void charge(struct rpc_call *call, size_t *charged, size_t bytes)
{
	call->account->held_bytes += bytes - *charged;
	*charged = bytes;
}

static void on_turn_over(struct task *task)
{
	struct rpc_call *call = container_of(task, struct rpc_call, turn);

	account_end_turn(call->account);
	release(call);
}

/* The next turn goes by way of the loop, so that other clients are served in between. */
static void end_turn(struct rpc_call *call)
{
	if (!call->has_turn)
		return;
	call->has_turn = false;
	call->turn.run = on_turn_over;
	loop_post(call->connection->listener->loop, &call->turn);
}

/* Sending */

static const char too_much_held[] = "too many of this user's requests and replies are waiting";

static bool fits(const struct rpc_call *call, const ProtobufCMessage *message)
{
	return account_can_hold(call->account, protobuf_c_message_get_packed_size(message));
}

static size_t add_sending_steps(struct rpc_call *call, const ProtobufCMessage *message,
				grpc_op *steps)
{
	size_t count = 0;

	if (!call->headers_sent)
		steps[count++] = (grpc_op){ .op = GRPC_OP_SEND_INITIAL_METADATA };
	call->headers_sent = true;
	if (!message)
		return count;

	grpc_slice slice = grpc_slice_malloc(protobuf_c_message_get_packed_size(message));

	charge(call, &call->outgoing_bytes,
	       protobuf_c_message_pack(message, GRPC_SLICE_START_PTR(slice)));
	call->outgoing = grpc_raw_byte_buffer_create(&slice, 1);
	grpc_slice_unref(slice);
	steps[count++] = (grpc_op){ .op = GRPC_OP_SEND_MESSAGE,
				    .data.send_message.send_message = call->outgoing };
	return count;
}

static void on_status_sent(struct task *task)
{
	release(CALL_OF(task, status));
}

static void send_status(struct rpc_call *call, const ProtobufCMessage *reply, grpc_status_code code,
			const char *text)
{
	if (call->status_sent)
		return;

	grpc_op steps[3];
	size_t count = add_sending_steps(call, reply, steps);
	grpc_slice details = grpc_slice_from_copied_string(text);

	steps[count++] = (grpc_op){ .op = GRPC_OP_SEND_STATUS_FROM_SERVER,
				    .data.send_status_from_server = {
					    .status = code, .status_details = &details } };
	call->status_sent = true;
	start(call, steps, count, &call->status, on_status_sent);
	grpc_slice_unref(details);
}

static void end(struct rpc_call *call, const ProtobufCMessage *reply, grpc_status_code code,
		const char *text)
{
	send_status(call, reply, code, text);
	call->ended = true;
	end_turn(call);
	release(call);
}

void rpc_reply(struct rpc_call *call, const ProtobufCMessage *reply)
{
	if (fits(call, reply))
		end(call, reply, GRPC_STATUS_OK, "");
	else
		end(call, NULL, GRPC_STATUS_RESOURCE_EXHAUSTED, too_much_held);
}

void rpc_end(struct rpc_call *call)
{
	end(call, NULL, GRPC_STATUS_OK, "");
}

bool rpc_fail(struct rpc_call *call, grpc_status_code code, const char *format, ...)
{
	struct error raw, safe;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(raw.text, sizeof(raw.text), format, arguments);
	va_end(arguments);
	fail(&safe, "%s", raw.text);
	end(call, NULL, code, safe.text);
	return false;
}

bool rpc_can_send(const struct rpc_call *call)
{
	return !call->sending && !call->broken && !call->status_sent;
}

static void on_sent(struct task *task)
{
	struct rpc_call *call = CALL_OF(task, send);

	grpc_byte_buffer_destroy(take_pointer(call->outgoing));
	charge(call, &call->outgoing_bytes, 0);
	call->sending = false;
	if (!call->ended && call->send.succeeded && call->stream->sent)
		call->stream->sent(call->stream);
	release(call);
}

void rpc_send(struct rpc_call *call, const ProtobufCMessage *message)
{
	grpc_op steps[2];

	if (!rpc_can_send(call))
		return;
	if (!fits(call, message)) {
		/* The method learns of it when the call closes. */
		send_status(call, NULL, GRPC_STATUS_RESOURCE_EXHAUSTED, too_much_held);
		return;
	}
	call->sending = true;
	start(call, steps, add_sending_steps(call, message, steps), &call->send, on_sent);
}

/* Receiving */

void rpc_stream_begin(struct rpc_call *call, struct rpc_stream *stream)
{
	call->stream = stream;
	end_turn(call);
}

static void break_stream(struct rpc_call *call)
{
	bool news = !call->broken;

	call->broken = true;
	if (news && call->stream && !call->ended)
		call->stream->broken(call->stream);
}

static ProtobufCMessage *unpack(const ProtobufCMessageDescriptor *type, grpc_byte_buffer *buffer)
{
	grpc_byte_buffer_reader reader;
	ProtobufCMessage *message = NULL;

	if (!grpc_byte_buffer_reader_init(&reader, buffer))
		return NULL;

	grpc_slice slice = grpc_byte_buffer_reader_readall(&reader);

	if (wire_is_valid(type, GRPC_SLICE_START_PTR(slice), GRPC_SLICE_LENGTH(slice)))
		message = protobuf_c_message_unpack(type, NULL, GRPC_SLICE_LENGTH(slice),
						    GRPC_SLICE_START_PTR(slice));
	grpc_slice_unref(slice);
	grpc_byte_buffer_reader_destroy(&reader);
	return message;
}

static void deliver(struct rpc_call *call, const ProtobufCMessage *message, bool unreadable)
{
	static const char complaint[] = "the request is missing, malformed, or has a string that "
					"is not UTF-8 or holds a NUL";

	if (!call->handled && (!message || call->broken)) {
		end(call, NULL, GRPC_STATUS_INVALID_ARGUMENT, complaint);
	} else if (!call->handled) {
		call->handled = true;
		call->method->handle(call->connection->listener->api, call, message);
	} else if (unreadable) {
		send_status(call, NULL, GRPC_STATUS_INVALID_ARGUMENT, complaint);
		break_stream(call);
	} else {
		call->stream->received(call->stream, message);
	}
}

static void take_message(struct rpc_call *call)
{
	grpc_byte_buffer *buffer = take_pointer(call->incoming);
	ProtobufCMessage *message = buffer ? unpack(call->method->request, buffer) : NULL;

	if (!call->ended)
		deliver(call, message, buffer && !message);
	protobuf_c_message_free_unpacked(message, NULL);
	grpc_byte_buffer_destroy(buffer);
}

static void on_turn(struct task *task)
{
	struct rpc_call *call = container_of(task, struct rpc_call, turn);

	call->has_turn = true;
	charge(call, &call->incoming_bytes, 0);
	take_message(call);
}

static void await_turn(struct rpc_call *call)
{
	size_t bytes = call->incoming ? grpc_byte_buffer_length(call->incoming) : 0;

	if (!account_can_hold(call->account, bytes)) {
		grpc_byte_buffer_destroy(take_pointer(call->incoming));
		end(call, NULL, GRPC_STATUS_RESOURCE_EXHAUSTED, too_much_held);
		return;
	}
	charge(call, &call->incoming_bytes, bytes);
	call->references++;
	call->turn.run = on_turn;
	account_take_turn(call->account, &call->turn);
}

static void on_received(struct task *task)
{
	struct rpc_call *call = CALL_OF(task, receive);

	if (call->handled)
		take_message(call);
	else
		await_turn(call);
	release(call);
}

void rpc_receive(struct rpc_call *call)
{
	grpc_op step = { .op = GRPC_OP_RECV_MESSAGE,
			 .data.recv_message.recv_message = &call->incoming };

	start(call, &step, 1, &call->receive, on_received);
}

static void on_closed(struct task *task)
{
	struct rpc_call *call = CALL_OF(task, close);

	break_stream(call);
	release(call);
}

void rpc_review_caller(struct rpc_call *call)
{
	struct connection *connection = call->connection;

	if (connection->remote)
		return;
	caller_review(&connection->caller, connection->listener->roots);
	call->caller = connection->caller;
}

static bool identify(struct rpc_call *call, struct error *refusal)
{
	const struct connection *connection = call->connection;

	call->caller = connection->caller;
	rpc_review_caller(call);
	if (!connection->remote)
		return true;
	return connection->listener->admit(connection->listener->api, call->grpc,
					   call->method->path, &call->caller, refusal);
}

static void on_arrival(struct task *task)
{
	struct rpc_call *call = CALL_OF(task, arrival);
	grpc_op step = { .op = GRPC_OP_RECV_CLOSE_ON_SERVER,
			 .data.recv_close_on_server.cancelled = &call->cancelled };
	struct error refusal;

	call->connection->awaited--;
	if (!call->arrival.succeeded) {
		release(call);
		return;
	}
	if (call->connection->gate)
		gate_call_arrived(call->connection->gate);
	/* Refusals pile up only behind a client that does not read them. */
	if (++call->account->calls > 2 * MAX_OPEN_CALLS && !call->connection->remote)
		connection_close(call->connection);
	call_await(call->connection);
	start(call, &step, 1, &call->close, on_closed);
	registry_each(method, tierd_methods)
		if (!grpc_slice_str_cmp(call->details.method, (*method)->path))
			call->method = *method;
	if (!call->method)
		rpc_fail(call, GRPC_STATUS_UNIMPLEMENTED, "tierd %s has no such method",
			 TIERD_VERSION);
	else if (call->account->calls > MAX_OPEN_CALLS)
		rpc_fail(call, GRPC_STATUS_RESOURCE_EXHAUSTED, "a user may have %d calls open",
			 MAX_OPEN_CALLS);
	else if (identify(call, &refusal))
		rpc_receive(call);
	else
		rpc_fail(call, GRPC_STATUS_PERMISSION_DENIED, "%s", refusal.text);
}

static void await_one(struct connection *connection)
{
	struct rpc_call *call = xnew(struct rpc_call);
	grpc_completion_queue *queue = connection->listener->queue;

	call->connection = connection;
	call->account = connection->account;
	call->references = 1;
	connection->references++;
	connection->awaited++;
	grpc_call_details_init(&call->details);
	grpc_metadata_array_init(&call->metadata);
	if (grpc_server_request_call(connection->server, &call->grpc, &call->details,
				     &call->metadata, queue, queue,
				     operation_tag(&call->arrival, on_arrival)) != GRPC_CALL_OK)
		release(call);
}

/*
 * Calls that we have not asked for wait inside gRPC, where no limit of ours sees them. So the more
 * calls a connection has open, the more we ask for.
 */
void call_await(struct connection *connection)
{
	unsigned wanted = MIN(connection->references - connection->awaited, MAX_AWAITED);

	for (unsigned count = connection->awaited; count < wanted && !connection->closing; count++)
		await_one(connection);
}
