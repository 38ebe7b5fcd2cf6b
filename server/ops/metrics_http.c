/* metrics_http.c - serves /metrics from the server's own loop. */
#include <limits.h>
#include <microhttpd.h>
#include <sys/timerfd.h>

#include "common/clock.h"
#include "server/api/module.h"
#include "server/base/log.h"
#include "server/ops/metrics.h"
#include "server/rpc/endpoint.h"
#include "server/workload/journal.h"

enum {
	/* Each takes a descriptor. With fewer, silent clients shut Prometheus out more easily. */
	MAX_CONNECTIONS = 64,
	/* Shorter frees their connections sooner, and may cut off a slow scraper. */
	IDLE_SECONDS = 10
};

static const struct module_setting listen_setting = { "metrics", "listen", is_endpoint,
						      ENDPOINT_HINT };
REGISTER_SETTING(listen_setting);

static struct {
	struct endpoint endpoint;
	struct MHD_Daemon *http;
	int timer_fd;
	struct watch activity;
	/* Made at most once a round, so that scraping cannot crowd out the planner. */
	struct MHD_Response *page;
} exporter;

static struct MHD_Response *current_page(struct api *api)
{
	char *text;
	size_t size;
	FILE *out;

	if (exporter.page || !(out = open_memstream(&text, &size)))
		return exporter.page;
	metrics_write(out, api);
	if (!fclose(out))
		exporter.page = MHD_create_response_from_buffer(size, text, MHD_RESPMEM_MUST_COPY);
	free(text);
	if (exporter.page)
		MHD_add_response_header(exporter.page, MHD_HTTP_HEADER_CONTENT_TYPE,
					"text/plain; version=0.0.4; charset=utf-8");
	return exporter.page;
}

static void forget_page(struct api *api unused_parameter, double seconds unused_parameter)
{
	if (exporter.page)
		MHD_destroy_response(take_pointer(exporter.page));
}

static enum MHD_Result refuse(struct MHD_Connection *connection, unsigned status)
{
	static char text[] = "tierd serves only GET /metrics\n";
	struct MHD_Response *response =
		MHD_create_response_from_buffer(strlen(text), text, MHD_RESPMEM_PERSISTENT);
	enum MHD_Result result = MHD_queue_response(connection, status, response);

	MHD_destroy_response(response);
	return result;
}

static enum MHD_Result answer(void *api, struct MHD_Connection *connection, const char *url,
			      const char *method, const char *version unused_parameter,
			      const char *upload unused_parameter,
			      size_t *upload_size unused_parameter, void **state unused_parameter)
{
	if (strcmp(url, "/metrics"))
		return refuse(connection, MHD_HTTP_NOT_FOUND);
	if (strcmp(method, "GET") && strcmp(method, "HEAD"))
		return refuse(connection, MHD_HTTP_METHOD_NOT_ALLOWED);
	return MHD_queue_response(connection, MHD_HTTP_OK, current_page(api));
}

static unsigned connections(void)
{
	return MHD_get_daemon_info(exporter.http, MHD_DAEMON_INFO_CURRENT_CONNECTIONS)
		->num_connections;
}

/* Setting the timer also clears an expiry. */
static void serve(struct watch *watch unused_parameter, uint32_t events unused_parameter)
{
	struct itimerspec next = { 0 };
	MHD_UNSIGNED_LONG_LONG ms;

	/* At its limit the library stops listening, and resumes only in the run after a close. */
	for (unsigned before = UINT_MAX; connections() < before; MHD_run(exporter.http))
		before = connections();
	if (MHD_get_timeout(exporter.http, &ms) == MHD_YES)
		next.it_value = (struct timespec){ ms / 1000, ms % 1000 * NS_PER_MS + 1 };
	timerfd_settime(exporter.timer_fd, 0, &next, NULL);
}

static int http_fd(void)
{
	return MHD_get_daemon_info(exporter.http, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd;
}

static void stop(struct api *api)
{
	if (!exporter.http)
		return;
	loop_unwatch(api->loop, http_fd(), &exporter.activity);
	loop_unwatch(api->loop, exporter.timer_fd, &exporter.activity);
	close_fd(&exporter.timer_fd);
	MHD_stop_daemon(take_pointer(exporter.http));
	forget_page(api, 0);
}

static bool start(struct api *api, struct error *error)
{
	struct endpoint *endpoint = &exporter.endpoint;

	endpoint_parse(endpoint, config_value(api->config, &listen_setting));
	if (!*endpoint->host)
		return true;

	/* The library could open the socket, but its newer versions lose the cause of a failure. */
	int fd = endpoint_listen(endpoint);

	if (fd < 0)
		return fail(error, "cannot serve metrics at %s:%u: %m", endpoint->host,
			    endpoint->port);
	exporter.http = MHD_start_daemon(MHD_USE_EPOLL, 0, NULL, NULL, answer, api,
					 MHD_OPTION_LISTEN_SOCKET, fd, MHD_OPTION_CONNECTION_LIMIT,
					 MAX_CONNECTIONS, MHD_OPTION_CONNECTION_TIMEOUT,
					 IDLE_SECONDS, MHD_OPTION_END);
	if (!exporter.http)
		return fail(error, "cannot serve metrics: the HTTP library did not start");
	exporter.activity.ready = serve;
	exporter.timer_fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK);
	if (loop_watch(api->loop, http_fd(), EPOLLIN, &exporter.activity) ||
	    loop_watch(api->loop, exporter.timer_fd, EPOLLIN, &exporter.activity))
		return fail(error, "cannot serve metrics: %m");
	log_info("metrics at http://%s:%u/metrics", endpoint->host,
		 MHD_get_daemon_info(exporter.http, MHD_DAEMON_INFO_BIND_PORT)->port);
	return true;
}

static void reload(struct api *api)
{
	struct endpoint wanted;
	struct error error;

	endpoint_parse(&wanted, config_value(api->config, &listen_setting));
	if (exporter.http && endpoints_equal(&wanted, &exporter.endpoint))
		return;
	stop(api);
	if (!start(api, &error))
		journal_warning(api->workloads, NULL, "%s", error.text);
}

static const struct module exporter_module = {
	.start = start, .reload = reload, .stop = stop, .after_round = forget_page
};
REGISTER_MODULE(exporter_module);
