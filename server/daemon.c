/* daemon.c - starting, reloading and stopping. */
#include "server/daemon.h"

#include <math.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/timerfd.h>

#include "common/clock.h"
#include "common/names.h"
#include "common/text.h"
#include "server/base/log.h"
#include "server/module.h"
#include "server/rpc/rpc.h"
#include "server/workload/journal.h"
#include "server/workload/membership.h"

static void on_tick(struct watch *watch, uint32_t events unused_parameter)
{
	struct daemon *daemon = container_of(watch, struct daemon, timer);
	uint64_t expirations;

	if (read(daemon->timer_fd, &expirations, sizeof(expirations)) > 0 && !daemon->stopping)
		round_start(daemon);
}

static void set_interval(const struct daemon *daemon)
{
	int64_t ns = llround(daemon->config.interval_s * 1e9);
	struct timespec interval = { ns / NS_PER_SECOND, ns % NS_PER_SECOND };

	timerfd_settime(daemon->timer_fd, 0, &(struct itimerspec){ interval, interval }, NULL);
}

static bool is_defined_class(const char *name, const void *context)
{
	const struct classes *classes = context;

	vec_each(class, &classes->defined)
		if (names_match(name, class->name))
			return true;
	return false;
}

static bool read_config(const struct daemon *daemon, struct config *config, struct error *error)
{
	return config_load(config, daemon->options.config, daemon->options.config_given,
			   (struct class_lookup){ is_defined_class, &daemon->classes }, error);
}

static void reload(struct daemon *daemon)
{
	struct config config;
	struct error error;

	if (!read_config(daemon, &config, &error)) {
		fail(&daemon->config_failure, "%s; the earlier settings still hold", error.text);
		journal_warning(daemon, NULL, "%s", daemon->config_failure.text);
		return;
	}
	config_free(&daemon->config);
	daemon->config = config;
	daemon->config_failure = (struct error){ "" };
	set_interval(daemon);
	round_discover_tiers(daemon);
	sources_restart(daemon);
	membership_refresh(daemon);
	MODULES_CALL(reload, daemon);
	log_info("reloaded %s", daemon->options.config);
}

static void on_signal(struct watch *watch, uint32_t events unused_parameter)
{
	struct daemon *daemon = container_of(watch, struct daemon, signals);
	struct signalfd_siginfo signal;

	if (read(daemon->signal_fd, &signal, sizeof(signal)) < 0 || daemon->stopping)
		return;
	if (signal.ssi_signo == SIGHUP)
		reload(daemon);
	else
		daemon->stopping = true;
}

/* Before any thread starts, so that they all inherit the signal mask. */
static bool set_up_loop(struct daemon *daemon, struct error *error)
{
	struct rlimit files;
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGHUP);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGTERM);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	if (!getrlimit(RLIMIT_NOFILE, &files))
		setrlimit(RLIMIT_NOFILE, &(struct rlimit){ files.rlim_max, files.rlim_max });
	daemon->signal_fd = signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK);
	daemon->timer_fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK);
	daemon->signals.ready = on_signal;
	daemon->timer.ready = on_tick;
	if (loop_init(&daemon->loop) ||
	    loop_watch(&daemon->loop, daemon->signal_fd, EPOLLIN, &daemon->signals) ||
	    loop_watch(&daemon->loop, daemon->timer_fd, EPOLLIN, &daemon->timer))
		return fail(error, "cannot set up the event loop: %m");
	return true;
}

static bool open_roots(struct daemon *daemon, struct error *error)
{
	const struct options *options = &daemon->options;

	daemon->roots = (struct roots){ open_directory(AT_FDCWD, "%s", options->proc_root),
					open_directory(AT_FDCWD, "%s", options->sys_root) };
	if (daemon->roots.proc < 0 || daemon->roots.sys < 0)
		return fail(error, "cannot open %s: %m",
			    daemon->roots.sys < 0 ? options->sys_root : options->proc_root);

	autofree char *boot_id = read_text(daemon->roots.proc, "sys/kernel/random/boot_id");

	if (!boot_id)
		return fail(error, "%s is not procfs: it has no boot id", options->proc_root);
	text_copy(daemon->boot_id, boot_id);
	return sysconf(_SC_PAGESIZE) == PAGE_BYTES ||
	       fail(error, "only kernels with 4 KiB pages are supported");
}

static bool any_class(const char *name unused_parameter, const void *context unused_parameter)
{
	return true;
}

/* A bad file should leave no trace, yet it may name classes that only the database knows. */
static bool check_config(const struct daemon *daemon, struct error *error)
{
	autofree char *database = xasprintf("%s/tierd.db", daemon->options.state_dir);
	struct class_lookup others = { access(database, F_OK) ? NULL : any_class, NULL };
	struct config config;

	if (!config_load(&config, daemon->options.config, daemon->options.config_given, others,
			 error))
		return false;
	config_free(&config);
	return true;
}

static void announce(const struct daemon *daemon)
{
	if (!daemon_has_slow_tier(daemon) && !daemon_has_swap(daemon))
		log_info("no slow tier and no swap to use: only observing, no page will move");
	else if (daemon_is_dry_run(daemon))
		log_info("dry run: no page will move");
	log_info("version %s, listening on %s", TIERD_VERSION, daemon->options.socket);
}

static bool start(struct daemon *daemon, struct error *error)
{
	autovec stored_assignment_list stored = { 0 };

	if (!set_up_loop(daemon, error) || !open_roots(daemon, error) ||
	    !check_config(daemon, error) || !rpc_check_socket(daemon->options.socket, error) ||
	    !store_open(&daemon->store, daemon->options.state_dir, &daemon->classes.defined,
			&stored, error) ||
	    !read_config(daemon, &daemon->config, error))
		return false;
	daemon->history = (struct history){ .store = &daemon->store, .config = &daemon->config };
	worker_start(&daemon->store.worker, &daemon->loop, "tierd-store");
	worker_start(&daemon->page_worker, &daemon->loop, "tierd-pages");
	worker_start(&daemon->lookup_worker, &daemon->loop, "tierd-lookup");
	round_discover_tiers(daemon);
	swap_read(&daemon->swap, daemon->roots);
	daemon->kernel = kernel_tiering_read(daemon->roots);
	sources_restart(daemon);
	membership_refresh(daemon);
	vec_each(assignment, &stored)
		membership_assign(daemon, assignment, ORIGIN_API);
	daemon->listener = rpc_listen(daemon, daemon->options.socket, error);
	if (!daemon->listener)
		return false;
	registry_each(module, tierd_modules)
		if ((*module)->start && !(*module)->start(daemon, error))
			return false;
	daemon->round.started_ns = monotonic_ns();
	set_interval(daemon);
	announce(daemon);
	return true;
}

static void stop(struct daemon *daemon)
{
	daemon->stopping = true;
	MODULES_CALL(stop, daemon);
	rpc_stop(daemon->listener);
	membership_stop(daemon);
	worker_stop(&daemon->page_worker);
	worker_stop(&daemon->lookup_worker);
	sources_stop(daemon);
	history_flush(&daemon->history);
	store_close(&daemon->store);

	vec_free(&daemon->history.unwritten);
	vec_free(&daemon->processes);
	vec_free(&daemon->frames.blocks);
	assignments_free(&daemon->assignments);
	classes_free(&daemon->classes);
	config_free(&daemon->config);
	loop_destroy(&daemon->loop);
}

int daemon_run(const struct options *options)
{
	autofree struct daemon *daemon = xnew(struct daemon);
	struct error error;

	daemon->options = *options;
	daemon->store.lock_fd = -1;

	bool started = start(daemon, &error);

	if (!started)
		log_error("%s", error.text);
	while (started && !daemon->stopping)
		loop_turn(&daemon->loop, -1);
	stop(daemon);
	return started ? EXIT_SUCCESS : EXIT_FAILURE;
}
