/* runtime.c - staying connected to the container runtime that `nri-socket` names. */
#include "common/clock.h"
#include "server/api/diagnose.h"
#include "server/api/module.h"
#include "server/base/log.h"
#include "server/kubernetes/nri.h"

/*
 * Shorter learns new pods' annotations sooner after the runtime restarts, and retries more often.
 */
enum {
	RECONNECT_MS = 1000
};

static bool is_absolute(const char *path)
{
	return *path == '/';
}

static const struct module_setting socket_setting = { "kubernetes", "nri-socket", is_absolute,
						      "an absolute path" };
REGISTER_SETTING(socket_setting);

static struct {
	struct api *api;
	char *path; /* NULL unless annotations are wanted */
	struct nri nri;
	struct watch watch;
	int64_t due_ms;
	struct error failure; /* the last one; empty once all is well */
} runtime = { .nri.link.socket = -1 };

static void disconnect(void)
{
	if (runtime.nri.link.socket >= 0)
		loop_unwatch(runtime.api->loop, runtime.nri.link.socket, &runtime.watch);
	nri_close(&runtime.nri);
}

static void note_failure(const struct error *error)
{
	if (!*runtime.failure.text)
		log_warning("no pod annotations from %s: %s", runtime.path, error->text);
	runtime.failure = *error;
	runtime.due_ms = monotonic_ms() + RECONNECT_MS;
}

static void serve(struct watch *watch unused_parameter, uint32_t events unused_parameter)
{
	bool was_synchronized = runtime.nri.synchronized;
	struct error error;

	if (!nri_serve(&runtime.nri, &error)) {
		disconnect();
		note_failure(&error);
	} else if (runtime.nri.synchronized && !was_synchronized) {
		log_info("following pod annotations through %s", runtime.path);
		*runtime.failure.text = '\0';
		discovery_now(runtime.api->workloads);
	}
}

static void connect_if_due(struct api *api, double seconds unused_parameter)
{
	struct error error;

	if (!runtime.path || runtime.nri.link.socket >= 0 || monotonic_ms() < runtime.due_ms)
		return;
	if (nri_connect(&runtime.nri, runtime.path, &error))
		loop_watch(api->loop, runtime.nri.link.socket, EPOLLIN, &runtime.watch);
	else
		note_failure(&error);
}

static void stop(struct api *api unused_parameter)
{
	disconnect();
	free(take_pointer(runtime.path));
}

static void reload(struct api *api)
{
	const char *path =
		api->config->kubernetes ? config_value(api->config, &socket_setting) : NULL;

	if (path && runtime.path && !strcmp(path, runtime.path))
		return;
	stop(api);
	vec_free(runtime.nri.requests);
	runtime.path = path ? xstrdup(path) : NULL;
	runtime.due_ms = 0;
	*runtime.failure.text = '\0';
	connect_if_due(api, 0);
}

static bool start(struct api *api, struct error *error unused_parameter)
{
	runtime.api = api;
	runtime.watch.ready = serve;
	runtime.nri.requests = &api->workloads->pod_requests;
	reload(api);
	return true;
}

static const struct module runtime_module = {
	.start = start,
	.reload = reload,
	.stop = stop,
	.after_round = connect_if_due,
};
REGISTER_MODULE(runtime_module);

static void examine(struct api *api unused_parameter, struct diagnosis *diagnosis)
{
	if (!runtime.path)
		return;
	if (runtime.nri.synchronized)
		diagnosis_add(diagnosis, "pod annotations", VERDICT_OK, "",
			      "from the runtime; %zu pods have some", runtime.nri.requests->count);
	else
		diagnosis_add(diagnosis, "pod annotations", VERDICT_WARNING,
			      "enable NRI in the container runtime, or take out nri-socket",
			      "none come from nri-socket: %s",
			      *runtime.failure.text ? runtime.failure.text : "no answer yet");
}

static const struct examiner runtime_examiner = { examine };
REGISTER_EXAMINER(runtime_examiner);
