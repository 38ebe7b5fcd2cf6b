/*
 * Every method of a real server, which runs on a thread and whose procfs shows only this process
 * and one child. An input is a method's name, a newline, and messages, each after a byte of length.
 */
#include <signal.h>
#include <sys/prctl.h>
#include <sys/stat.h>

#include "client/channel.h"
#include "common/clock.h"
#include "server/daemon.h"
#include "server/rpc/rpc.h"
#include "tests/fuzz/fuzz.h"

enum {
	PATIENCE_MS = 300 /* some streams never end */
};

static const char settings[] = "[planner]\ninterval = 50ms\n[tiers]\nslow = none\nswap = off\n"
			       "[sources]\ndamon = off\nidle = off\n";
/* Where an input holds this varint, the child's pid is put. */
static const uint8_t any_pid[] = { 0xaa, 0xaa, 0xaa, 0x01 };
static const struct options options = { .socket = "socket",
					.state_dir = "state",
					.config = "config",
					.config_given = true,
					.proc_root = "proc",
					.sys_root = "/sys" };
static struct channel channel;
static pthread_t server;
static pid_t child;

static void show_in_proc(const char *name)
{
	autofree char *real = xasprintf("/proc/%s", name), *shown = xasprintf("proc/%s", name);

	if (symlink(real, shown) && errno != EEXIST)
		abort();
}

static void *serve(void *argument unused_parameter)
{
	if (daemon_run(&options))
		abort();
	return NULL;
}

static void stop_server(void)
{
	channel_destroy(&channel);
	pthread_kill(server, SIGINT);
	pthread_join(server, NULL);
}

int LLVMFuzzerInitialize(int *argc unused_parameter, char ***argv unused_parameter)
{
	if (!(child = fork())) {
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		execlp("sleep", "sleep", "infinity", NULL);
		_exit(1);
	}

	autofree char *ours = xasprintf("%d", getpid()), *childs = xasprintf("%d", child);
	const char *const shown[] = { "sys", "self", "meminfo", "zoneinfo", ours, childs };

	mkdir("proc", 0755);
	for (size_t i = 0; i < ARRAY_SIZE(shown); i++)
		show_in_proc(shown[i]);
	write_file(options.config, (const uint8_t *)settings, strlen(settings));
	unlink(options.socket);
	start_thread(&server, "server", serve, NULL);
	channel_init(&channel, options.socket);
	while (channel_start(&channel, "/"))
		usleep(10000);
	return atexit(stop_server);
}

static void queue_message(const uint8_t *bytes, size_t size)
{
	uint8_t *message = memcpy(channel_queue(&channel, size), bytes, size);
	uint8_t *pid = memmem(message, size, any_pid, sizeof(any_pid));

	for (size_t i = 0; pid && i < sizeof(any_pid); i++)
		pid[i] = (child >> 7 * i & 0x7f) | (any_pid[i] & 0x80);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const uint8_t *end = data + size, *at = memchr(data, '\n', size);
	const struct rpc_method *method = NULL;

	registry_each(known, tierd_methods)
		if (at && strlen((*known)->path) == (size_t)(at - data) &&
		    !memcmp((*known)->path, data, at - data))
			method = *known;
	if (!method)
		return 0;
	if (channel_start(&channel, method->path))
		abort();
	for (at++; at < end; at += 1 + MIN(*at, end - at - 1))
		queue_message(at + 1, MIN(*at, end - at - 1));
	channel_end_sending(&channel);
	channel_finish(&channel, monotonic_ms() + PATIENCE_MS);
	assert(channel.status != TIER_UNKNOWN && channel.status != TIER_INTERNAL);
	return 0;
}
