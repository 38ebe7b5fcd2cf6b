#include "common/textfile.h"

#include <iconv.h>
#include <string.h>

#include "common/alloc.h"
#include "common/cleanup.h"
#include "common/text.h"

/* Guess by the byte-order mark or, without one, by a zero byte in the first character. */
static const char *wide_encoding(const uint8_t *bytes, size_t size)
{
	if (size < 2)
		return NULL;
	if (size >= 4 && !memcmp(bytes, "\xff\xfe\0\0", 4))
		return "UTF-32LE";
	if (size >= 4 && !memcmp(bytes, "\0\0\xfe\xff", 4))
		return "UTF-32BE";
	if ((bytes[0] == 0xff && bytes[1] == 0xfe) || (bytes[0] && !bytes[1]))
		return "UTF-16LE";
	if ((bytes[0] == 0xfe && bytes[1] == 0xff) || (!bytes[0] && bytes[1]))
		return "UTF-16BE";
	return NULL;
}

static bool convert(const char *encoding, const void *bytes, size_t *size, char *out)
{
	iconv_t converter = iconv_open("UTF-8", encoding);
	char *in = (char *)bytes, *end = out;
	size_t room = 2 * *size;

	if (converter == (iconv_t)-1)
		return false;

	bool converted = iconv(converter, &in, size, &end, &room) != (size_t)-1;

	iconv_close(converter);
	*size = end - out;
	return converted;
}

static void simplify(char *text)
{
	static const char *const replacements[][2] = {
		{ "\r\r\n", "\n" },	{ "\r\n", "\n" }, { "\r", "\n" },
		{ "\xef\xbb\xbf", "" }, /* a byte-order mark, also where files were joined */
		{ "\xc2\xa0", " " },	/* no-break space */
		{ "\x1a", "" },		/* the end-of-file mark of DOS */
	};
	char *out = text;

	for (const char *in = text; *in;) {
		const char *after = NULL;

		for (size_t i = 0; !after && i < ARRAY_SIZE(replacements); i++)
			if (*in == *replacements[i][0] &&
			    (after = text_after(in, replacements[i][0])))
				out = mempcpy(out, replacements[i][1], strlen(replacements[i][1]));
		if (after)
			in = after;
		else
			*out++ = *in++;
	}
	*out = '\0';
}

char *textfile_decode(const void *bytes, size_t size, struct error *error)
{
	const char *encoding = wide_encoding(bytes, size);
	autofree char *text = xcalloc(2 * size + 1, 1);

	if (!encoding)
		memcpy(text, bytes, size);
	if ((encoding && !convert(encoding, bytes, &size, text)) || strlen(text) < size) {
		fail(error, "this is not a text file in UTF-8 or UTF-16");
		return NULL;
	}
	simplify(text);
	return take_pointer(text);
}
