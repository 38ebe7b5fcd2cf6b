/* alarm.h - a timer that calls a function on the loop, once or periodically. */
#pragma once

#include "server/base/loop.h"

struct alarm {
	void (*ring)(struct alarm *alarm);
	struct watch watch;
	int fd;
};

/* Returns 0 or a negative errno. It lasts as long as the program. */
int alarm_init(struct alarm *alarm, struct loop *loop, void (*ring)(struct alarm *alarm));
/* Each replaces the earlier setting. Zero seconds cancels it. */
void alarm_once(const struct alarm *alarm, double seconds);
void alarm_every(const struct alarm *alarm, double seconds);
