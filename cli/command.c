#include "cli/command.h"

#include <jansson.h>
#include <stdarg.h>

#include "common/clock.h"
#include "common/text.h"
#include "common/units.h"

/*
 * For calls that carry the whole state, perhaps to or from a slow disk. Shorter would notice a hung
 * server sooner, and give up on a large backup.
 */
enum {
	BULK_TIMEOUT_MS = 120000
};

bool errors_are_json;

static const char *code_of(enum tier_status status)
{
	static const char *const codes[] = {
		[TIER_CANCELLED] = "cancelled",
		[TIER_INVALID_ARGUMENT] = "invalid-argument",
		[TIER_DEADLINE_EXCEEDED] = "deadline-exceeded",
		[TIER_NOT_FOUND] = "not-found",
		[TIER_ALREADY_EXISTS] = "already-exists",
		[TIER_PERMISSION_DENIED] = "permission-denied",
		[TIER_RESOURCE_EXHAUSTED] = "resource-exhausted",
		[TIER_FAILED_PRECONDITION] = "failed-precondition",
		[TIER_ABORTED] = "aborted",
		[TIER_OUT_OF_RANGE] = "out-of-range",
		[TIER_UNIMPLEMENTED] = "unimplemented",
		[TIER_INTERNAL] = "internal",
		[TIER_UNAVAILABLE] = "unavailable",
		[TIER_DATA_LOSS] = "data-loss",
		[TIER_UNAUTHENTICATED] = "unauthenticated",
	};

	return (size_t)status < ARRAY_SIZE(codes) && codes[status] ? codes[status] : "unknown";
}

static printf_like(2, 0) void complain(const char *code, const char *format, va_list arguments)
{
	char raw[1024], safe[sizeof(raw)];

	vsnprintf(raw, sizeof(raw), format, arguments);
	text_escape(raw, safe, sizeof(safe));
	if (!errors_are_json) {
		fprintf(stderr, "tierctl: %s\n", safe);
		return;
	}

	json_t *error = json_pack("{s{ssss}}", "error", "code", code, "message", safe);

	json_dumpf(error, stderr, JSON_ENSURE_ASCII);
	fputc('\n', stderr);
	json_decref(error);
}

#define COMPLAIN(code, format)                     \
	do {                                       \
		va_list arguments;                 \
		va_start(arguments, format);       \
		complain(code, format, arguments); \
		va_end(arguments);                 \
	} while (0)

void die(const char *format, ...)
{
	COMPLAIN("failed", format);
	exit(EXIT_FAILURE);
}

void die_of_usage(const char *format, ...)
{
	COMPLAIN("usage", format);
	exit(EXIT_USAGE);
}

void die_of_status(enum tier_status status, const char *format, ...)
{
	COMPLAIN(code_of(status), format);
	exit(EXIT_FAILURE);
}

void die_of_failed_request(const struct invocation *invocation)
{
	die_of_status(invocation->status, "%s", tier_error(invocation->client));
}

void check_call(const struct invocation *invocation, enum tier_status status)
{
	if (status)
		die_of_status(status, "%s", tier_error(invocation->client));
}

const char *flag_value(const struct invocation *invocation, const char *name)
{
	for (int i = 0; i < MAX_FLAGS && invocation->command->flags[i].name; i++)
		if (!strcmp(invocation->command->flags[i].name, name))
			return invocation->flags[i];
	return NULL;
}

uint64_t flag_count(const struct invocation *invocation, const char *name, uint64_t fallback)
{
	const char *text = flag_value(invocation, name);

	if (text && (!parse_u64(text, &fallback) || !fallback || fallback > INT32_MAX))
		die_of_usage("--%s must be a number above 0, not '%s'", name, text);
	return fallback;
}

Tierd__V1__Selector *parse_target(const struct invocation *invocation, struct target *target)
{
	struct error error;
	uint32_t uid = 0;

	if (!invocation->count)
		return NULL;
	if (!selector_parse(&target->selector, invocation->words[0], &error))
		die_of_usage("%s", error.text);
	if (invocation->user) {
		if (!parse_user(invocation->user, &uid, &error) ||
		    !selector_set_uid(&target->selector, uid, &error))
			die_of_usage("%s", error.text);
	}
	selector_to_message(&target->selector, &target->message);
	return &target->message;
}

struct tier_client *connection(struct invocation *invocation)
{
	if (!invocation->client && !(invocation->client = tier_open(invocation->socket)))
		die("out of memory");
	return invocation->client;
}

struct tier_message pack(const ProtobufCMessage *message)
{
	uint8_t *bytes = xcalloc(protobuf_c_message_get_packed_size(message) + 1, 1);

	return (struct tier_message){ bytes, protobuf_c_message_pack(message, bytes) };
}

static void *unpack(const ProtobufCMessageDescriptor *type, const void *bytes, size_t size)
{
	void *reply = protobuf_c_message_unpack(type, NULL, size, bytes);

	if (!reply)
		die("tierd's reply cannot be read");
	return reply;
}

/* Frees the messages' bytes. */
static void *call(struct invocation *invocation, const char *method,
		  const struct tier_message *messages, size_t count,
		  const ProtobufCMessageDescriptor *reply_type)
{
	autofree char *path = xasprintf("/tierd.v1.%s", method);
	const void *bytes;
	size_t size;

	invocation->status =
		tier_call_stream(connection(invocation), path, messages, count, &bytes, &size);
	for (size_t i = 0; i < count; i++)
		free((void *)messages[i].bytes);
	return invocation->status ? NULL : unpack(reply_type, bytes, size);
}

void *try_request(struct invocation *invocation, const char *method,
		  const ProtobufCMessage *message, const ProtobufCMessageDescriptor *reply_type)
{
	struct tier_message packed = pack(message);

	return call(invocation, method, &packed, 1, reply_type);
}

void *request(struct invocation *invocation, const char *method, const ProtobufCMessage *message,
	      const ProtobufCMessageDescriptor *reply_type)
{
	void *reply = try_request(invocation, method, message, reply_type);

	if (!reply)
		die_of_failed_request(invocation);
	return reply;
}

void *request_in_parts(struct invocation *invocation, const char *method, message_list *parts,
		       const ProtobufCMessageDescriptor *reply_type)
{
	tier_set_timeout(connection(invocation), BULK_TIMEOUT_MS);

	void *reply = call(invocation, method, parts->items, parts->count, reply_type);

	vec_free(parts);
	if (!reply)
		die_of_failed_request(invocation);
	return reply;
}

void subscribe(struct invocation *invocation, const char *method, const ProtobufCMessage *message)
{
	autofree char *path = xasprintf("/tierd.v1.%s", method);
	struct tier_message packed = pack(message);
	enum tier_status status =
		tier_subscribe(connection(invocation), path, packed.bytes, packed.size);

	free((void *)packed.bytes);
	check_call(invocation, status);
}

void *next_reply(struct invocation *invocation, const ProtobufCMessageDescriptor *reply_type)
{
	int64_t deadline_ms = monotonic_ms() + BULK_TIMEOUT_MS;
	enum tier_status status;
	const void *bytes;
	size_t size;

	do
		status = tier_receive(invocation->client, 1000, &bytes, &size);
	while (status == TIER_DEADLINE_EXCEEDED && monotonic_ms() < deadline_ms);
	if (status == TIER_DEADLINE_EXCEEDED)
		die_of_status(status, "tierd does not answer");
	check_call(invocation, status);
	return bytes ? unpack(reply_type, bytes, size) : NULL;
}

char *flag_text(const struct invocation *invocation, const char *name)
{
	const char *text = flag_value(invocation, name);

	/* An empty variable in a script must not quietly drop a condition, or widen a scope. */
	if (text && (!*text || !text_is_valid(text, strlen(text))))
		die_of_usage("--%s must be UTF-8, and not empty", name);
	return (char *)(text ?: "");
}

static char **string_field(ProtobufCMessage *message, const char *name)
{
	return (char **)((char *)message +
			 protobuf_c_message_descriptor_get_field_by_name(message->descriptor, name)
				 ->offset);
}

/* Serialised messages that are laid end to end parse as one, with their lists joined. */
void *try_request_all(struct invocation *invocation, const char *method, ProtobufCMessage *message,
		      const ProtobufCMessageDescriptor *reply_type)
{
	autovec VEC(uint8_t) joined = { 0 };
	char **token = string_field(message, "page_token"), *first_token = *token;
	autofree char *next = NULL;

	do {
		autoreply ProtobufCMessage *page =
			try_request(invocation, method, message, reply_type);

		*token = first_token;
		if (!page)
			return NULL;

		char **given = string_field(page, "next_page_token");

		free(next);
		*token = next = xstrdup(*given);
		if (**given)
			**given = '\0';
		vec_reserve(&joined, joined.count + protobuf_c_message_get_packed_size(page) + 1);
		joined.count += protobuf_c_message_pack(page, joined.items + joined.count);
	} while (*next);
	*token = first_token;
	return unpack(reply_type, joined.items, joined.count);
}

void *request_all(struct invocation *invocation, const char *method, ProtobufCMessage *message,
		  const ProtobufCMessageDescriptor *reply_type)
{
	void *reply = try_request_all(invocation, method, message, reply_type);

	if (!reply)
		die_of_failed_request(invocation);
	return reply;
}
