#include "server/base/alarm.h"

#include <errno.h>
#include <math.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/macros.h"

static void on_expiry(struct watch *watch, uint32_t events unused_parameter)
{
	struct alarm *alarm = container_of(watch, struct alarm, watch);
	uint64_t expirations;

	if (read(alarm->fd, &expirations, sizeof(expirations)) > 0)
		alarm->ring(alarm);
}

int alarm_init(struct alarm *alarm, struct loop *loop, void (*ring)(struct alarm *alarm))
{
	*alarm =
		(struct alarm){ .ring = ring,
				.watch = { on_expiry },
				.fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK) };
	return alarm->fd < 0 ? -errno : loop_watch(loop, alarm->fd, EPOLLIN, &alarm->watch);
}

static struct timespec timespec_of(double seconds)
{
	int64_t ns = llround(seconds * 1e9);

	return (struct timespec){ ns / NS_PER_SECOND, ns % NS_PER_SECOND };
}

void alarm_once(const struct alarm *alarm, double seconds)
{
	timerfd_settime(alarm->fd, 0, &(struct itimerspec){ .it_value = timespec_of(seconds) },
			NULL);
}

void alarm_every(const struct alarm *alarm, double seconds)
{
	struct timespec interval = timespec_of(seconds);

	timerfd_settime(alarm->fd, 0, &(struct itimerspec){ interval, interval }, NULL);
}
