#include "shim/compiler/toolchain.h"

#include <fcntl.h>
#include <libgen.h>
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>

#define MAX_TEMPORARY_FILES 65536

/* The array never moves, so that a signal handler can walk it. */
static char *temporary_directory, *temporary_files[MAX_TEMPORARY_FILES];
static size_t nr_temporary_files;

void die_of_errno(const char *what)
{
	fprintf(stderr, "tierobj-cc: %s: %m\n", what);
	exit(1);
}

const char *installation_prefix(void)
{
	static char *prefix;

	if (!prefix) {
		char *program = realpath("/proc/self/exe", NULL);

		if (!program)
			die_of_errno("/proc/self/exe");
		prefix = dirname(dirname(program));
	}
	return prefix;
}

argument_list compiler_command(const struct command *command)
{
	argument_list list = { 0 };

	/* It may have words of its own, as in "ccache gcc". */
	for (char *rest = xstrdup(command->compiler), *word; (word = strsep(&rest, " "));)
		if (*word)
			vec_push(&list, word);
	if (!list.count)
		vec_push(&list, "cc");
	return list;
}

int run(argument_list *list, const char *output_path, bool hide_errors)
{
	posix_spawn_file_actions_t actions;
	int status;
	pid_t child;

	vec_push(list, NULL);
	posix_spawn_file_actions_init(&actions);
	if (output_path)
		posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, output_path,
						 O_WRONLY | O_CREAT | O_TRUNC, 0600);
	if (hide_errors)
		posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
	errno = posix_spawnp(&child, list->items[0], &actions, NULL, (char **)list->items, environ);
	if (errno || waitpid(child, &status, 0) < 0)
		die_of_errno(list->items[0]);
	posix_spawn_file_actions_destroy(&actions);
	vec_free(list);
	return WIFEXITED(status) ? WEXITSTATUS(status) : 1;
}

static char *output_of(argument_list *list)
{
	const char *path = temporary_path("answer");
	size_t size;

	run(list, path, true);
	return read_whole_file(path, &size);
}

bool compiler_is_clang(const struct command *command)
{
	argument_list list = compiler_command(command);

	push_all(&list, "-E", "-dM", "-xc", "/dev/null");

	autofree char *macros = output_of(&list);

	return strstr(macros, "__clang__");
}

bool compiler_has_library(const struct command *command, const char *name)
{
	argument_list list = compiler_command(command);
	autofree char *option = xasprintf("-print-file-name=%s", name);

	vec_push(&list, option);

	autofree char *path = output_of(&list);

	return *path == '/';
}

static void remove_known_files(void)
{
	for (size_t i = 0; i < nr_temporary_files; i++)
		unlink(temporary_files[i]);
	rmdir(temporary_directory);
}

static void on_signal(int number)
{
	remove_known_files();
	signal(number, SIG_DFL);
	raise(number);
}

/* Options such as --coverage make the compiler add files of its own. */
static void remove_directory(void)
{
	autoclosedir DIR *directory = opendir(temporary_directory);

	for (struct dirent *entry; directory && (entry = readdir(directory));)
		unlinkat(dirfd(directory), entry->d_name, 0);
	rmdir(temporary_directory);
}

static void make_temporary_directory(void)
{
	static const int signals[] = { SIGINT, SIGTERM, SIGHUP, SIGPIPE };
	const char *parent = getenv("TMPDIR");

	temporary_directory =
		xasprintf("%s/tierobj-cc-XXXXXX", parent && *parent ? parent : "/tmp");
	if (!mkdtemp(temporary_directory))
		die_of_errno(temporary_directory);
	atexit(remove_directory);
	for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
		if (signal(signals[i], on_signal) == SIG_IGN)
			signal(signals[i], SIG_IGN);
}

const char *temporary_path(const char *name)
{
	static unsigned serial;

	if (!temporary_directory)
		make_temporary_directory();

	char *path = xasprintf("%s/%u-%s", temporary_directory, serial++, name);

	if (nr_temporary_files < MAX_TEMPORARY_FILES)
		temporary_files[nr_temporary_files++] = path;
	return path;
}

char *read_whole_file(const char *path, size_t *size)
{
	autofclose FILE *file = fopen(path, "re");
	VEC(char) bytes = { 0 };

	if (!file)
		die_of_errno(path);
	do {
		vec_reserve(&bytes, bytes.count + 65536);
		bytes.count += fread(bytes.items + bytes.count, 1, 65535, file);
	} while (!feof(file) && !ferror(file));
	if (ferror(file))
		die_of_errno(path);
	bytes.items[bytes.count] = '\0';
	*size = bytes.count;
	return bytes.items;
}
