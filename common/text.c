#include "common/text.h"

#include <stdint.h>
#include <stdio.h>
#include <string.h>

/*
 * Decode one UTF-8 character. Returns its length, or 0 if it is malformed, overlong or a surrogate.
 */
static size_t decode(const uint8_t *bytes, size_t size, uint32_t *code)
{
	static const uint32_t least[] = { 0, 0, 0x80, 0x800, 0x10000 };

	*code = bytes[0];
	if (*code < 0x80)
		return 1;

	size_t length = __builtin_clz(~(*code << 24));

	if (length < 2 || length > 4 || length > size)
		return 0;
	*code &= 0x7f >> length;
	for (size_t i = 1; i < length; i++) {
		if (bytes[i] >> 6 != 2)
			return 0;
		*code = *code << 6 | (bytes[i] & 0x3f);
	}
	if (*code < least[length] || *code > 0x10ffff || *code >> 11 == 0xd800 >> 11)
		return 0;
	return length;
}

bool text_is_valid(const void *bytes, size_t size)
{
	uint32_t code;

	for (size_t at = 0, length; at < size; at += length) {
		length = decode((const uint8_t *)bytes + at, size - at, &code);
		if (!length || !code)
			return false;
	}
	return true;
}

/*
 * Line separators and bidirectional overrides count too, as they can disguise text in a terminal.
 */
static bool is_control(uint32_t code)
{
	bool reorders = (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);

	return code < 0x20 || (code >= 0x7f && code < 0xa0) || reorders;
}

char *text_escape(const char *text, char *out, size_t size)
{
	size_t used = 0;
	uint32_t code;

	for (size_t left = strlen(text), length; left; left -= length, text += length) {
		length = decode((const uint8_t *)text, left, &code);

		bool plain = length && !is_control(code);

		if (used + (plain ? length : 4) >= size)
			break;
		if (plain) {
			memcpy(out + used, text, length);
			used += length;
		} else {
			used += snprintf(out + used, 5, "\\x%02x", (uint8_t)*text);
			length = 1;
		}
	}
	out[used] = '\0';
	return out;
}

const char *text_after(const char *text, const char *prefix)
{
	size_t length = strlen(prefix);

	return strncmp(text, prefix, length) ? NULL : text + length;
}

bool text_copy_sized(char *out, size_t size, const char *text)
{
	size_t length = strnlen(text, size - 1);

	memmove(out, text, length);
	out[length] = '\0';
	return !text[length];
}
