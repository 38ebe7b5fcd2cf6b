#include "cli/command.h"

#include <stdarg.h>

#include "common/text.h"
#include "common/units.h"
#include "common/vec.h"

static void complain(const char *format, va_list arguments)
{
	char raw[1024], safe[sizeof(raw)];

	vsnprintf(raw, sizeof(raw), format, arguments);
	fprintf(stderr, "tierctl: %s\n", text_escape(raw, safe, sizeof(safe)));
}

void die(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	complain(format, arguments);
	va_end(arguments);
	exit(EXIT_FAILURE);
}

void die_of_usage(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	complain(format, arguments);
	va_end(arguments);
	exit(EXIT_USAGE);
}

const char *flag_value(const struct invocation *invocation, const char *name)
{
	for (int i = 0; i < MOST_FLAGS && invocation->command->flags[i].name; i++)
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
	if (!selector_parse(&target->selector, invocation->words[0], &error) ||
	    (invocation->user && (!parse_user(invocation->user, &uid, &error) ||
				  !selector_set_uid(&target->selector, uid, &error))))
		die_of_usage("%s", error.text);
	selector_to_message(&target->selector, &target->message);
	return &target->message;
}

struct tier_client *connection(struct invocation *invocation)
{
	if (!invocation->client && !(invocation->client = tier_open(invocation->socket)))
		die("out of memory");
	return invocation->client;
}

static bool call(struct invocation *invocation, const char *method, const ProtobufCMessage *message,
		 const void **reply, size_t *size)
{
	autofree char *path = xasprintf("/tierd.v1.%s", method);
	autofree uint8_t *packed = xcalloc(protobuf_c_message_get_packed_size(message), 1);

	return !tier_call(connection(invocation), path, packed,
			  protobuf_c_message_pack(message, packed), reply, size);
}

static void *unpack(const ProtobufCMessageDescriptor *type, const void *bytes, size_t size)
{
	void *reply = protobuf_c_message_unpack(type, NULL, size, bytes);

	if (!reply)
		die("tierd's reply cannot be read");
	return reply;
}

void *try_request(struct invocation *invocation, const char *method,
		  const ProtobufCMessage *message, const ProtobufCMessageDescriptor *reply_type)
{
	const void *bytes;
	size_t size;

	return call(invocation, method, message, &bytes, &size) ? unpack(reply_type, bytes, size)
								: NULL;
}

void *request(struct invocation *invocation, const char *method, const ProtobufCMessage *message,
	      const ProtobufCMessageDescriptor *reply_type)
{
	void *reply = try_request(invocation, method, message, reply_type);

	if (!reply)
		die("%s", tier_error(invocation->client));
	return reply;
}

static char **string_field(ProtobufCMessage *message, const char *name)
{
	return (char **)((char *)message +
			 protobuf_c_message_descriptor_get_field_by_name(message->descriptor, name)
				 ->offset);
}

/* Serialised messages that are laid end to end parse as one, with their lists joined. */
void *request_all(struct invocation *invocation, const char *method, ProtobufCMessage *message,
		  const ProtobufCMessageDescriptor *reply_type)
{
	autovec VEC(uint8_t) joined = { 0 };
	char **token = string_field(message, "page_token"), *first_token = *token;
	autofree char *next = NULL;

	do {
		autoreply ProtobufCMessage *page = request(invocation, method, message, reply_type);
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
