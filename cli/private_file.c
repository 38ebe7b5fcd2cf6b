#include "cli/private_file.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include "cli/command.h"
#include "common/alloc.h"
#include "common/text.h"
#include "common/units.h"

enum {
	MAX_LINKS = 40, /* symbolic links in a path: as many as the kernel follows */
	OTHERS = S_IRWXG | S_IRWXO,
};

enum destination {
	NEW_FILE,
	OLD_FILE,
	STREAM,	    /* a FIFO or a device */
	DESCRIPTOR, /* what the caller has opened, such as /dev/stdout */
};

__attribute__((noreturn)) static void cannot_write(const char *path)
{
	die("cannot write %s: %m", path);
}

/* With its last slash. */
static int directory_length(const char *path)
{
	const char *slash = strrchr(path, '/');

	return slash ? slash + 1 - path : 0;
}

static bool is_in_procfs(const char *path)
{
	autofree char *directory = xasprintf("%.*s.", directory_length(path), path);
	struct statfs system;

	return !statfs(directory, &system) && system.f_type == PROC_SUPER_MAGIC;
}

/* Us, whoever ran sudo, and root, which in a user namespace is known only as the owner of /dev. */
static bool is_trusted(uid_t user)
{
	struct stat devices;
	uint64_t sudoer;

	if (!user || user == geteuid() || (!stat("/dev", &devices) && user == devices.st_uid))
		return true;
	return !geteuid() && parse_u64(getenv("SUDO_UID") ?: "", &sudoer) && user == sudoer;
}

/* Another user's link or FIFO would let them choose what is replaced, or who reads. */
static void check_owner(const char *path, const struct stat *status)
{
	if (!S_ISCHR(status->st_mode) && !is_trusted(status->st_uid))
		die("cannot write %s: it belongs to another user, and is not a regular file", path);
}

static void follow_link(struct private_file *file)
{
	char target[PATH_MAX] = "";

	if (readlink(file->path, target, sizeof(target) - 1) < 0)
		cannot_write(file->path);

	int kept = *target == '/' ? 0 : directory_length(file->path);

	if (!text_copy_sized(file->path + kept, sizeof(file->path) - kept, target))
		die("cannot write %s: %s", file->path, strerror(ENAMETOOLONG));
}

static enum destination locate(struct private_file *file, const char *path, bool may_exist)
{
	struct stat status;

	*file = (struct private_file){ .fd = -1 };
	if (!*path || !text_copy(file->path, path))
		die("cannot write %s: %s", path, strerror(*path ? ENAMETOOLONG : ENOENT));
	for (int links = 0; !lstat(file->path, &status); links++) {
		if (!may_exist)
			die("%s exists; add --force to replace it", path);
		if (S_ISDIR(status.st_mode) || links == MAX_LINKS)
			die("cannot write %s: %s", path,
			    strerror(links == MAX_LINKS ? ELOOP : EISDIR));
		if (S_ISREG(status.st_mode))
			return OLD_FILE;
		check_owner(file->path, &status);
		if (!S_ISLNK(status.st_mode))
			return STREAM;
		if (is_in_procfs(file->path))
			return DESCRIPTOR;
		follow_link(file);
	}
	if (errno != ENOENT)
		cannot_write(path);
	return NEW_FILE;
}

static void check_access(const char *path, enum destination destination)
{
	autofree char *directory = xasprintf("%.*s.", directory_length(path), path);

	if ((destination == OLD_FILE || destination == STREAM) && access(path, W_OK))
		cannot_write(path);
	if (destination == NEW_FILE && access(directory, W_OK))
		cannot_write(path);
	if (destination == OLD_FILE && access(directory, W_OK))
		die("cannot write %s: replacing it takes a new file in its directory: %m", path);
}

void private_file_check(const char *path, bool may_exist)
{
	struct private_file file;

	check_access(file.path, locate(&file, path, may_exist));
}

bool make_private(int fd)
{
	struct stat status;

	if (fstat(fd, &status))
		return false;
	if (!S_ISREG(status.st_mode) || !(status.st_mode & OTHERS))
		return true;
	/* Some file systems accept a mode and do not keep it. */
	return !fchmod(fd, status.st_mode & S_IRWXU) && !fstat(fd, &status) &&
	       !(status.st_mode & OTHERS);
}

static bool is_stdout(const char *path)
{
	struct stat named, out;

	return !stat(path, &named) && !fstat(STDOUT_FILENO, &out) && named.st_dev == out.st_dev &&
	       named.st_ino == out.st_ino;
}

static int open_draft(struct private_file *file)
{
	int room = directory_length(file->path) + NAME_MAX - strlen(".XXXXXX");
	autofree char *name = xasprintf("%.*s.XXXXXX", room, file->path);

	text_copy(file->draft, name);
	return mkostemp(file->draft, O_CLOEXEC);
}

/* It may have been swapped since it was looked at. */
static int open_stream(const char *path)
{
	int fd = open(path, O_WRONLY | O_NOFOLLOW | O_NOCTTY | O_CLOEXEC);
	struct stat status;

	if (fd < 0 || fstat(fd, &status))
		cannot_write(path);
	if (S_ISREG(status.st_mode))
		die("cannot write %s: it was replaced while being opened", path);
	check_owner(path, &status);
	return fd;
}

void private_file_open(struct private_file *file, const char *path, bool may_exist)
{
	enum destination destination = locate(file, path, may_exist);

	check_access(file->path, destination);
	file->is_stdout = destination == DESCRIPTOR && is_stdout(file->path);
	if (destination == NEW_FILE)
		file->fd = open(file->path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	else if (destination == OLD_FILE)
		file->fd = open_draft(file);
	else if (destination == STREAM)
		file->fd = open_stream(file->path);
	else if (file->is_stdout)
		file->fd = dup(STDOUT_FILENO);
	else
		file->fd = open(file->path, O_WRONLY | O_TRUNC | O_NOCTTY | O_CLOEXEC);
	if (file->fd < 0)
		cannot_write(path);
	if (make_private(file->fd))
		return;
	if (destination == NEW_FILE || destination == OLD_FILE)
		unlink(destination == NEW_FILE ? file->path : file->draft);
	die("cannot write %s: others could read it, and its mode cannot be changed", path);
}

void private_file_fail(struct private_file *file)
{
	const char *cause = strerror(errno);

	if (*file->draft)
		unlink(file->draft);
	die("cannot write %s: %s%s", file->path, cause,
	    *file->draft ? "; the old file is kept" : "");
}

void private_file_commit(struct private_file *file)
{
	/* Without the sync, a power cut could leave neither file. */
	if ((*file->draft && fsync(file->fd)) || close(take_fd(file->fd)))
		private_file_fail(file);
	if (*file->draft && rename(file->draft, file->path))
		die("cannot replace %s: %m; the new file is %s", file->path, file->draft);
}
