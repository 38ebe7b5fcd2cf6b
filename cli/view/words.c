#include "cli/view/words.h"

#include <stdio.h>
#include <string.h>

#include "common/names.h"
#include "common/text.h"

struct short_text enum_word(const ProtobufCEnumDescriptor *type, int value)
{
	const ProtobufCEnumValue *known = protobuf_c_enum_descriptor_get_value(type, value);
	struct short_text word = { "unknown" };

	/* Every enumeration starts with PREFIX_UNSPECIFIED. */
	if (known)
		text_copy(word.text, known->name + (strrchr(type->values[0].name, '_') + 1 -
						    type->values[0].name));
	name_normalise(word.text);
	return word;
}

struct short_text format_count(size_t count, const char *singular, const char *plural)
{
	struct short_text out;

	snprintf(out.text, sizeof(out.text), "%zu %s", count, count == 1 ? singular : plural);
	return out;
}
