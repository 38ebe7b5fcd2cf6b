#include "cli/json.h"

#include <math.h>
#include <string.h>

#include "common/names.h"
#include "common/text.h"

static size_t value_size(ProtobufCType type)
{
	switch (type) {
	case PROTOBUF_C_TYPE_INT64:
	case PROTOBUF_C_TYPE_UINT64:
	case PROTOBUF_C_TYPE_DOUBLE:
		return sizeof(uint64_t);
	case PROTOBUF_C_TYPE_STRING:
	case PROTOBUF_C_TYPE_MESSAGE:
		return sizeof(void *);
	default:
		return sizeof(uint32_t);
	}
}

static json_t *real(double number)
{
	return isfinite(number) ? json_real(number) : json_null();
}

static json_t *from_value(const ProtobufCFieldDescriptor *field, const void *value)
{
	switch (field->type) {
	case PROTOBUF_C_TYPE_INT32:
		return json_integer(*(const int32_t *)value);
	case PROTOBUF_C_TYPE_UINT32:
		return json_integer(*(const uint32_t *)value);
	case PROTOBUF_C_TYPE_INT64:
		return json_integer(*(const int64_t *)value);
	case PROTOBUF_C_TYPE_UINT64:
		return *(const uint64_t *)value > INT64_MAX ? real(*(const uint64_t *)value)
							    : json_integer(*(const int64_t *)value);
	case PROTOBUF_C_TYPE_FLOAT:
		return real(*(const float *)value);
	case PROTOBUF_C_TYPE_DOUBLE:
		return real(*(const double *)value);
	case PROTOBUF_C_TYPE_BOOL:
		return json_boolean(*(const protobuf_c_boolean *)value);
	case PROTOBUF_C_TYPE_ENUM:
		return *(const int *)value
			       ? json_string(enum_word(field->descriptor, *(const int *)value).text)
			       : json_null();
	case PROTOBUF_C_TYPE_STRING:
		return json_string(*(char *const *)value) ?: json_null();
	case PROTOBUF_C_TYPE_MESSAGE:
		return json_from_message(*(ProtobufCMessage *const *)value);
	default:
		return json_null();
	}
}

static json_t *from_field(const char *message, const ProtobufCFieldDescriptor *field)
{
	const void *value = message + field->offset,
		   *quantifier = message + field->quantifier_offset;

	if (field->flags & PROTOBUF_C_FIELD_FLAG_ONEOF &&
	    *(const uint32_t *)quantifier != field->id)
		return json_null();
	if (field->label != PROTOBUF_C_LABEL_REPEATED)
		return from_value(field, value);

	json_t *array = json_array();

	for (size_t i = 0; i < *(const size_t *)quantifier; i++)
		json_array_append_new(
			array,
			from_value(field, *(char *const *)value + i * value_size(field->type)));
	return array;
}

json_t *json_from_message(const ProtobufCMessage *message)
{
	if (!message)
		return json_null();

	json_t *object = json_object();

	for (unsigned i = 0; i < message->descriptor->n_fields; i++) {
		const ProtobufCFieldDescriptor *field = &message->descriptor->fields[i];

		if (strcmp(field->name, "next_page_token"))
			json_object_set_new(
				object, strcmp(field->name, "class_name") ? field->name : "class",
				from_field((const char *)message, field));
	}
	return object;
}

static void print_with(json_t *json, size_t layout)
{
	json_dumpf(json, stdout, layout | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(15));
	putchar('\n');
	json_decref(json);
}

void json_print(json_t *json)
{
	print_with(json, JSON_INDENT(2));
}

void json_print_line(json_t *json)
{
	print_with(json, JSON_COMPACT);
}

int json_print_message(const ProtobufCMessage *message)
{
	json_print(json_from_message(message));
	return EXIT_SUCCESS;
}
