/* daemon.c - starting, reloading and stopping. */
#include "server/daemon.h"

#include <signal.h>
#include <sys/resource.h>
#include <sys/signalfd.h>

#include "common/clock.h"
#include "common/names.h"
#include "server/api/module.h"
#include "server/api/reload.h"
#include "server/base/log.h"
#include "server/workload/journal.h"
#include "server/workload/membership.h"
#include "server/workload/pauses.h"

static void on_tick(struct alarm *alarm)
{
	struct daemon *daemon = container_of(alarm, struct daemon, tick);

	if (!daemon->workloads.stopping)
		round_start(daemon);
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
	struct class_lookup others = { is_defined_class, &daemon->workloads.classes };

	if (!config_load(config, daemon->options.config, daemon->options.config_given, others,
			 error))
		return false;
	config->dry_run |= daemon->options.dry_run;
	return true;
}

static bool read_new_config(const struct daemon *daemon, struct config *config, struct error *error)
{
	if (!read_config(daemon, config, error))
		return false;
	if (reload_check(&daemon->api, config, error))
		return true;
	config_free(config);
	return false;
}

/* A file that is bad, or that the API's checks refuse, changes nothing. */
static void reload(struct daemon *daemon, uid_t sender)
{
	struct config config;
	struct error error;

	if (!read_new_config(daemon, &config, &error)) {
		fail(&daemon->api.config_failure, "%s; the earlier settings still hold",
		     error.text);
		journal_warning(&daemon->workloads, NULL, "%s", daemon->api.config_failure.text);
		return;
	}
	reload_record(&daemon->api, &config, sender);
	config_free(&daemon->config);
	daemon->config = config;
	daemon->api.config_failure = (struct error){ "" };
	alarm_every(&daemon->tick, daemon->config.interval_s);
	round_discover_tiers(daemon);
	sources_restart(&daemon->sources);
	membership_refresh(&daemon->workloads);
	MODULES_CALL(reload, &daemon->api);
	log_info("reloaded %s", daemon->options.config);
}

static void on_signal(struct watch *watch, uint32_t events unused_parameter)
{
	struct daemon *daemon = container_of(watch, struct daemon, signals);
	struct signalfd_siginfo signal;

	if (read(daemon->signal_fd, &signal, sizeof(signal)) < 0 || daemon->workloads.stopping)
		return;
	if (signal.ssi_signo == SIGHUP)
		reload(daemon, signal.ssi_uid);
	else
		daemon->workloads.stopping = true;
}

/* Before any thread starts, so that they all inherit the signal mask. */
static bool set_up_loop(struct daemon *daemon, struct error *error)
{
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGHUP);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGTERM);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	daemon->signal_fd = signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK);
	daemon->signals.ready = on_signal;
	if (loop_init(&daemon->loop) ||
	    loop_watch(&daemon->loop, daemon->signal_fd, EPOLLIN, &daemon->signals) ||
	    alarm_init(&daemon->tick, &daemon->loop, on_tick) || round_init(daemon))
		return fail(error, "cannot set up the event loop: %m");
	return true;
}

/*
 * Raise the limit on open files as far as allowed, and size the users' quotas by it and by memory.
 */
static void set_quotas(struct daemon *daemon)
{
	const struct topology *topology = &daemon->host.topology;
	struct rlimit files = { 0 };

	getrlimit(RLIMIT_NOFILE, &files);
	if (!setrlimit(RLIMIT_NOFILE, &(struct rlimit){ files.rlim_max, files.rlim_max }))
		files.rlim_cur = files.rlim_max;
	quotas_init(&daemon->quotas, files.rlim_cur,
		    topology_total_bytes(topology, PLACE_FAST) +
			    topology_total_bytes(topology, PLACE_SLOW));
}

static bool any_class(const char *name unused_parameter, const void *context unused_parameter)
{
	return true;
}

/*
 * Check the file before the state directory is touched, so that a bad file leaves no trace. It may
 * name classes that only the database knows, so with a database any class passes for now.
 */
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
	if (!workloads_can_move(&daemon->workloads))
		log_info("no slow tier and no swap to use: only observing, no page will move");
	else if (daemon->config.dry_run)
		log_info("dry run: no page will move");
	vec_each(pause, &daemon->workloads.pauses)
		log_info("%s is paused, until `tierctl resume`", pause_name(pause).text);
	log_info("version %s, listening on %s", TIERD_VERSION, daemon->options.socket);
}

/* Hand each part the few others that it needs. */
static void wire(struct daemon *daemon)
{
	daemon->store.lock_fd = -1;
	daemon->history = (struct history){ .store = &daemon->store,
					    .config = &daemon->config,
					    .boot_id = daemon->host.boot_id };
	daemon->workloads = (struct workloads){ .loop = &daemon->loop,
						.host = &daemon->host,
						.config = &daemon->config,
						.store = &daemon->store,
						.history = &daemon->history,
						.quotas = &daemon->quotas };
	sources_init(&daemon->sources, &daemon->workloads, daemon->options.state_dir);
	planner_init(&daemon->planner, &daemon->workloads);
	daemon->mover = (struct mover){ .host = &daemon->host, .plan_finished = round_after_moves };
	daemon->api = (struct api){ .loop = &daemon->loop,
				    .host = &daemon->host,
				    .config = &daemon->config,
				    .store = &daemon->store,
				    .workloads = &daemon->workloads,
				    .sources = &daemon->sources,
				    .planner = &daemon->planner,
				    .config_path = daemon->options.config,
				    .state_dir = daemon->options.state_dir };
}

static bool start_serving(struct daemon *daemon, struct error *error)
{
	struct rpc_settings settings = { .loop = &daemon->loop,
					 .roots = daemon->host.roots,
					 .path = daemon->options.socket,
					 .descriptors = &daemon->quotas.descriptors,
					 .api = &daemon->api };

	daemon->api.listener = rpc_listen(&settings, error);
	if (!daemon->api.listener)
		return false;
	registry_each(module, tierd_modules)
		if ((*module)->start && !(*module)->start(&daemon->api, error))
			return false;
	return true;
}

static bool start(struct daemon *daemon, struct error *error)
{
	const struct options *options = &daemon->options;
	cleanup_with(stored_state_free) struct stored_state stored = { 0 };

	if (!set_up_loop(daemon, error) ||
	    !host_open(&daemon->host, options->proc_root, options->sys_root, error) ||
	    !check_config(daemon, error) || !rpc_check_socket(options->socket, error) ||
	    !store_open(&daemon->store, options->state_dir, &stored, error))
		return false;
	vec_each(class, &stored.classes)
		classes_define(&daemon->workloads.classes, class);
	vec_each(pause, &stored.pauses)
		pauses_set(&daemon->workloads, pause);
	if (!read_config(daemon, &daemon->config, error))
		return false;
	history_start(&daemon->history, &daemon->workloads.unreleased);
	daemon->host.protection = protect_self(daemon->host.roots.proc);
	worker_start(&daemon->store.worker, &daemon->loop, "tierd-store");
	workloads_start(&daemon->workloads);
	round_discover_tiers(daemon);
	host_refresh(&daemon->host);
	set_quotas(daemon);
	sources_restart(&daemon->sources);
	journal_unreleased(&daemon->workloads);
	membership_refresh(&daemon->workloads);
	vec_each(assignment, &stored.assignments)
		membership_assign(&daemon->workloads, assignment, ORIGIN_API);
	daemon->workloads.last_restored_id = daemon->workloads.assignments.last_id;
	if (!start_serving(daemon, error))
		return false;
	daemon->round.started_ns = monotonic_ns();
	alarm_every(&daemon->tick, daemon->config.interval_s);
	round_take_over(daemon);
	announce(daemon);
	return true;
}

/* False if a job is stuck. It may still use the daemon's state, which must then not be freed. */
static bool stop(struct daemon *daemon)
{
	daemon->workloads.stopping = true;
	MODULES_CALL(stop, &daemon->api);
	rpc_stop(daemon->api.listener);

	bool all_returned = workloads_stop(&daemon->workloads);

	all_returned &= sources_stop(&daemon->sources);
	while (loop_await_posted(&daemon->loop, 0))
		continue;
	history_flush(&daemon->history);
	store_close(&daemon->store);
	return all_returned;
}

static void destroy(struct daemon *daemon)
{
	vec_free(&daemon->history.unwritten);
	workloads_free(&daemon->workloads);
	quotas_free(&daemon->quotas);
	config_free(&daemon->config);
	host_close(&daemon->host);
	loop_destroy(&daemon->loop);
	free(daemon);
}

int daemon_run(const struct options *options)
{
	struct daemon *daemon = xnew(struct daemon);
	struct error error;

	daemon->options = *options;
	wire(daemon);

	bool started = start(daemon, &error);

	if (!started)
		log_error("%s", error.text);
	while (started && !daemon->workloads.stopping)
		loop_turn(&daemon->loop, -1);
	if (stop(daemon))
		destroy(daemon);
	else
		log_warning(
			"stopping although a system call on a managed process has not returned");
	return started ? EXIT_SUCCESS : EXIT_FAILURE;
}
