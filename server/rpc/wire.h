/* wire.h - the checks that protobuf-c leaves out. */
#pragma once

#include <protobuf-c/protobuf-c.h>
#include <stdbool.h>

/* Whether the message is well formed, and every string in it UTF-8 without NUL. */
bool wire_is_valid(const ProtobufCMessageDescriptor *type, const uint8_t *bytes, size_t size);
