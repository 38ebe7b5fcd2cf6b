/* words.h - enumerations and counts, as they appear in text. */
#pragma once

#include <protobuf-c/protobuf-c.h>

#include "common/units.h"

/* TIER_FAST is "fast", and MODE_DRY_RUN "dry-run". */
struct short_text enum_word(const ProtobufCEnumDescriptor *type, int value);
#define ENUM_WORD(prefix, value) enum_word(&prefix##__descriptor, value).text

/* "1 process" or "7 processes". */
struct short_text format_count(size_t count, const char *singular, const char *plural);
