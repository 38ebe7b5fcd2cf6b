#include "server/base/files.h"

#include <inttypes.h>
#include <limits.h>
#include <stdarg.h>
#include <string.h>

#include "common/alloc.h"
#include "common/text.h"
#include "common/units.h"

static int open_formatted(int dir, int flags, const char *format, va_list arguments)
{
	char path[PATH_MAX];

	if (vsnprintf(path, sizeof(path), format, arguments) >= PATH_MAX) {
		errno = ENAMETOOLONG;
		return -1;
	}
	return openat(dir, path, flags | O_CLOEXEC);
}

#define OPEN(dir, flags, path)                                            \
	({                                                                \
		va_list arguments;                                        \
		va_start(arguments, path);                                \
		int opened = open_formatted(dir, flags, path, arguments); \
		va_end(arguments);                                        \
		opened;                                                   \
	})

static char *read_all(int fd)
{
	size_t size = 0, room = 4096;
	autofree char *text = xreallocarray(NULL, room, 1);

	for (ssize_t got; (got = read(fd, text + size, room - size - 1));) {
		if (got < 0)
			return NULL;
		size += got;
		if (size > room / 2)
			text = xreallocarray(text, room *= 2, 1);
	}
	text[size - (size && text[size - 1] == '\n')] = '\0';
	return take_pointer(text);
}

char *read_text(int dir, const char *path, ...)
{
	autoclose int fd = OPEN(dir, O_RDONLY, path);

	return fd < 0 ? NULL : read_all(fd);
}

int read_u64(uint64_t *value, int dir, const char *path, ...)
{
	autoclose int fd = OPEN(dir, O_RDONLY, path);
	autofree char *text = fd < 0 ? NULL : read_all(fd);

	if (!text)
		return -errno;
	return parse_u64(text, value) ? 0 : -EINVAL;
}

int write_text(const char *text, int dir, const char *path, ...)
{
	autoclose int fd = OPEN(dir, O_WRONLY | O_TRUNC, path);

	if (fd < 0 || write(fd, text, strlen(text)) < 0)
		return -errno;
	return 0;
}

int write_u64(uint64_t value, int dir, const char *path, ...)
{
	autoclose int fd = OPEN(dir, O_WRONLY | O_TRUNC, path);
	char text[24];

	if (fd < 0 || write(fd, text, snprintf(text, sizeof(text), "%" PRIu64, value)) < 0)
		return -errno;
	return 0;
}

int open_directory(int dir, const char *path, ...)
{
	int fd = OPEN(dir, O_RDONLY | O_DIRECTORY, path);

	return fd < 0 ? -errno : fd;
}

DIR *list_directory(int dir, const char *path, ...)
{
	int fd = OPEN(dir, O_RDONLY | O_DIRECTORY, path);
	DIR *list = fd < 0 ? NULL : fdopendir(fd);

	if (!list)
		close_fd(&fd);
	return list;
}

bool next_numbered(DIR *dir, const char *prefix, uint64_t *number)
{
	for (const struct dirent *entry; dir && (entry = readdir(dir));) {
		const char *digits = text_after(entry->d_name, prefix);

		if (digits && parse_u64(digits, number))
			return true;
	}
	return false;
}

const char *field_text(const char *text, const char *key)
{
	/* Only the per-node files have a blank before a key; "Name:" may hold anything. */
	bool per_node = text && text_after(text + (*text == '\n'), "Node ");

	for (const char *at = text; at && (at = strstr(at, key)); at++) {
		if (at == text || at[-1] == '\n' || (per_node && at[-1] == ' ')) {
			at += strlen(key);
			return at + strspn(at, " \t");
		}
	}
	return NULL;
}

uint64_t field_number(const char *text, const char *key)
{
	const char *value = field_text(text, key);

	return value ? strtoull(value, NULL, 10) : 0;
}
