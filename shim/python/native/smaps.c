#include "smaps.h"

#include <fcntl.h>

enum {
	/* Less than the text that follows a record's "Swap:" line, on every kernel since 5.0. */
	SHORT_READ_BYTES = 80,
	LONG_READ_BYTES = 3072,
};

int smaps_open(struct smaps *smaps)
{
	smaps->may_run_ahead = true;
	smaps->from = smaps->length = 0;
	smaps->fd = open("/proc/self/smaps", O_RDONLY | O_CLOEXEC);
	return smaps->fd < 0 ? -errno : 0;
}

void smaps_close(struct smaps *smaps)
{
	close_fd(&smaps->fd);
}

/* An overlong line, which can only be a heading with a path, loses its middle. */
static char *next_line(struct smaps *smaps)
{
	size_t read_bytes = smaps->may_run_ahead ? LONG_READ_BYTES : SHORT_READ_BYTES;

	for (;;) {
		char *line = smaps->text + smaps->from;
		size_t left = smaps->length - smaps->from;
		char *end = memchr(line, '\n', left);

		if (end) {
			*end = '\0';
			smaps->from += end + 1 - line;
			return line;
		}
		left = MIN(left, sizeof(smaps->text) - read_bytes);
		memmove(smaps->text, line, left);
		ssize_t length = read(smaps->fd, smaps->text + left, read_bytes);

		smaps->from = 0;
		smaps->length = left + MAX(length, 0);
		if (length <= 0)
			return NULL;
	}
}

static bool starts_with(const char *text, const char *prefix)
{
	return strncmp(text, prefix, strlen(prefix)) == 0;
}

bool smaps_parse_heading(const char *line, struct smaps_record *ret_record)
{
	struct smaps_record record = { 0 };
	char *cursor;

	if (*line >= 'A' && *line <= 'Z')
		return false;
	record.span.start = strtoul(line, &cursor, 16);
	if (*cursor != '-')
		return false;
	record.span.end = strtoul(cursor + 1, &cursor, 16);

	static const char anonymous[] = " rw-p 00000000 00:00 0 ";

	if (starts_with(cursor, anonymous)) {
		cursor += strlen(anonymous);
		cursor += strspn(cursor, " \n");
		record.is_heap =
			!*cursor || starts_with(cursor, "[heap]") || starts_with(cursor, "[anon:");
	}
	*ret_record = record;
	return true;
}

static bool add_field(const char *line, const char *label, uint64_t *pages)
{
	if (line[0] != label[0] || !starts_with(line, label))
		return false;
	*pages += strtoull(line + strlen(label), NULL, 10) * KIB / PAGE_BYTES;
	return true;
}

bool smaps_next(struct smaps *smaps, struct smaps_record *ret_record)
{
	struct smaps_record record;
	const char *line;

	do
		line = next_line(smaps);
	while (line && !smaps_parse_heading(line, &record));

	while (line && (line = next_line(smaps))) {
		add_field(line, "Rss:", &record.resident);
		add_field(line, "Shared_Clean:", &record.shared);
		add_field(line, "Shared_Dirty:", &record.shared);
		add_field(line, "Referenced:", &record.referenced);
		add_field(line, "AnonHugePages:", &record.huge);
		if (add_field(line, "Swap:", &record.swapped)) {
			*ret_record = record;
			return true;
		}
	}
	return false;
}

bool smaps_is_plain(struct smaps *smaps)
{
	static const char *const special[] = { " lo", " rr", " sr", " ht", " io", " pf", " gd" };
	const char *line;

	do
		line = next_line(smaps);
	while (line && !starts_with(line, "VmFlags:"));

	for (size_t i = 0; line && i < ARRAY_SIZE(special); i++)
		if (strstr(line, special[i]))
			return false;
	return line != NULL;
}
