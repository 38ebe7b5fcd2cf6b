/* systemd.c - tells the service manager that the server is ready, alive or stopping. */
#include <sys/timerfd.h>
#include <systemd/sd-daemon.h>

#include "common/clock.h"
#include "server/api/module.h"

static struct {
	struct api *api;
	struct task ready;
	struct watch tick;
	int timer_fd;
} service = { .timer_fd = -1 };

static void announce(struct task *task unused_parameter)
{
	if (!service.api->workloads->stopping)
		sd_notify(0, "READY=1");
}

/* On the loop's thread, so that a server whose loop hangs is restarted. */
static void feed_watchdog(struct watch *watch unused_parameter, uint32_t events unused_parameter)
{
	uint64_t expirations;

	if (read(service.timer_fd, &expirations, sizeof(expirations)) > 0)
		sd_notify(0, "WATCHDOG=1");
}

static bool start(struct api *api, struct error *error)
{
	uint64_t watchdog_us;

	service.api = api;
	/* The loop first turns once every other module has started too. */
	service.ready.run = announce;
	loop_post(api->loop, &service.ready);
	if (sd_watchdog_enabled(0, &watchdog_us) <= 0)
		return true;

	int64_t ns = watchdog_us / 4 * 1000;
	struct timespec period = { ns / NS_PER_SECOND, ns % NS_PER_SECOND };

	service.tick.ready = feed_watchdog;
	service.timer_fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK);
	if (timerfd_settime(service.timer_fd, 0, &(struct itimerspec){ period, period }, NULL) ||
	    loop_watch(api->loop, service.timer_fd, EPOLLIN, &service.tick))
		return fail(error, "cannot set up the watchdog's timer: %m");
	return true;
}

static void stop(struct api *api)
{
	if (service.api)
		sd_notify(0, "STOPPING=1");
	if (service.timer_fd >= 0)
		loop_unwatch(api->loop, service.timer_fd, &service.tick);
	close_fd(&service.timer_fd);
}

static const struct module systemd_module = { .start = start, .stop = stop };
REGISTER_MODULE(systemd_module);
