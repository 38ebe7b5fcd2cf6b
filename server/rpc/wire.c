#include "server/rpc/wire.h"

#include "common/text.h"

static bool read_varint(const uint8_t **at, const uint8_t *end, uint64_t *value)
{
	*value = 0;
	for (int shift = 0; *at < end && shift < 64; shift += 7) {
		*value |= (uint64_t)(**at & 0x7f) << shift;
		if (*(*at)++ < 0x80)
			return true;
	}
	return false;
}

/* The number of bytes of a field that remain after `*at`. A varint is consumed, and leaves none. */
static bool read_length(ProtobufCWireType wire_type, const uint8_t **at, const uint8_t *end,
			uint64_t *length)
{
	uint64_t ignored;

	switch (wire_type) {
	case PROTOBUF_C_WIRE_TYPE_64BIT:
		*length = 8;
		return true;
	case PROTOBUF_C_WIRE_TYPE_32BIT:
		*length = 4;
		return true;
	case PROTOBUF_C_WIRE_TYPE_VARINT:
		*length = 0;
		return read_varint(at, end, &ignored);
	case PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED:
		return read_varint(at, end, length);
	default:
		return false;
	}
}

static bool is_valid_field(const ProtobufCFieldDescriptor *field, const uint8_t *bytes, size_t size)
{
	if (field && field->type == PROTOBUF_C_TYPE_STRING)
		return text_is_valid(bytes, size);
	/* No message type contains itself, so this recursion is shallow. */
	if (field && field->type == PROTOBUF_C_TYPE_MESSAGE)
		return wire_is_valid(field->descriptor, bytes, size);
	return true;
}

bool wire_is_valid(const ProtobufCMessageDescriptor *type, const uint8_t *bytes, size_t size)
{
	for (const uint8_t *end = bytes + size; bytes < end;) {
		uint64_t tag, length;

		if (!read_varint(&bytes, end, &tag) || tag > UINT32_MAX)
			return false;

		ProtobufCWireType wire_type = tag & 7;

		if (!read_length(wire_type, &bytes, end, &length) || length > (size_t)(end - bytes))
			return false;
		if (wire_type == PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED &&
		    !is_valid_field(protobuf_c_message_descriptor_get_field(type, tag >> 3), bytes,
				    length))
			return false;
		bytes += length;
	}
	return true;
}
