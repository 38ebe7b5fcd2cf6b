#include "tests/unit/support/unit.h"

#include <fcntl.h>
#include <ftw.h>
#include <string.h>
#include <sys/stat.h>

#include "common/cleanup.h"

struct tree tree_new(void)
{
	struct tree tree = { "/tmp/tierd-unit-XXXXXX", -1 };

	assert_non_null(mkdtemp(tree.path));
	tree.dir = open(tree.path, O_RDONLY | O_DIRECTORY);
	return tree;
}

void tree_write(const struct tree *tree, const char *text, const char *format, ...)
{
	char path[256];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(path, sizeof(path), format, arguments);
	va_end(arguments);
	for (char *slash = path; (slash = strchr(slash, '/')); *slash++ = '/') {
		*slash = '\0';
		mkdirat(tree->dir, path, 0700);
	}

	autoclose int fd = openat(tree->dir, path, O_WRONLY | O_CREAT | O_TRUNC, 0600);

	assert_int_equal(write(fd, text, strlen(text)), strlen(text));
}

static int remove_entry(const char *path, const struct stat *status unused_parameter,
			int kind unused_parameter, struct FTW *walk unused_parameter)
{
	return remove(path);
}

void tree_remove(struct tree *tree)
{
	close_fd(&tree->dir);
	nftw(tree->path, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}
