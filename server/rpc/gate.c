#include "server/rpc/gate.h"

#include <linux/sockios.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/timerfd.h>

#include "common/vec.h"
#include "server/rpc/http2_scan.h"

enum {
	/*
	 * Calls of one account that may be inside gRPC unseen. More admits a burst faster, with
	 * more memory.
	 */
	MAX_UNSEEN_CALLS = 256,
	RELAY_BYTES = 32 << 10,
	TICK_NS = 5000000,
	/*
	 * After this many quiet ticks, calls that gRPC has read but not delivered are written off.
	 * After the second number, a connection whose bytes gRPC does not read is closed.
	 */
	TICKS_TO_WRITE_OFF = 2,
	TICKS_TO_CUT_OFF = 2000
};

struct side {
	int fd;
	struct watch watch;
	uint32_t watched;
	bool full;
};

struct gate {
	struct gate_group *group;
	struct side client, grpc;
	struct http2_scan scan;
	unsigned unseen_calls, quiet_ticks;
	bool sees_calls, held;
};

struct gate_group {
	struct loop *loop;
	VEC(struct gate *) gates, held; /* the held ones in the order of their turns */
	unsigned unseen_calls;
	int timer_fd; /* runs while a gate is held */
	struct watch tick;
};

static void set_ticking(const struct gate_group *group, bool ticking)
{
	struct timespec period = { .tv_nsec = ticking ? TICK_NS : 0 };

	timerfd_settime(group->timer_fd, 0, &(struct itimerspec){ period, period }, NULL);
}

static void watch_side(struct gate *gate, struct side *side, bool reading)
{
	uint32_t events = (reading ? EPOLLIN : 0) | (side->full ? EPOLLOUT : 0);

	if (side->fd >= 0 && events != side->watched)
		loop_rewatch(gate->group->loop, side->fd, events, &side->watch);
	side->watched = events;
}

static void update_watches(struct gate *gate)
{
	watch_side(gate, &gate->client, !gate->held && !gate->grpc.full);
	watch_side(gate, &gate->grpc, !gate->client.full);
}

/* Relaying. Bytes stay in their socket until the other has taken them, so a gate holds none. */

static size_t peek(struct gate *gate, const struct side *from, uint8_t *bytes)
{
	ssize_t size = recv(from->fd, bytes, RELAY_BYTES, MSG_PEEK);

	if (!size || (size < 0 && errno != EAGAIN))
		gate_close(gate);
	return MAX(size, 0);
}

static size_t pass(struct gate *gate, const struct side *from, struct side *to, uint8_t *bytes,
		   size_t size)
{
	ssize_t sent = size ? send(to->fd, bytes, size, MSG_NOSIGNAL) : 0;

	to->full = sent < (ssize_t)size;
	/* After EPIPE, what the other side last said is still to be passed on. */
	if ((sent < 0 && errno != EAGAIN && errno != EPIPE) ||
	    (sent > 0 && recv(from->fd, bytes, sent, 0) != sent))
		gate_close(gate);
	return MAX(sent, 0);
}

static void hold(struct gate *gate)
{
	if (!gate->group->held.count)
		set_ticking(gate->group, true);
	vec_push(&gate->group->held, gate);
	gate->held = true;
}

/* Scan ahead to see how many bytes hold no more than `room` calls, and pass on only those. */
static void relay_requests(struct gate *gate, unsigned room)
{
	uint8_t bytes[RELAY_BYTES];
	struct http2_scan ahead = gate->scan;
	uint64_t earlier_calls = gate->scan.calls;
	size_t size = peek(gate, &gate->client, bytes);
	size_t admitted = http2_scan(&ahead, bytes, size, room);

	if (http2_is_oversized(&ahead)) {
		gate_close(gate);
		return;
	}
	http2_scan(&gate->scan, bytes, pass(gate, &gate->client, &gate->grpc, bytes, admitted),
		   room);
	gate->unseen_calls += gate->scan.calls - earlier_calls;
	gate->group->unseen_calls += gate->scan.calls - earlier_calls;
	if (gate->scan.calls != earlier_calls)
		gate->quiet_ticks = 0;
	if (admitted < size && !gate->grpc.full && !gate_is_closed(gate))
		hold(gate);
}

static void relay(struct gate *gate, const struct side *from, struct side *to)
{
	uint8_t bytes[RELAY_BYTES];

	pass(gate, from, to, bytes, peek(gate, from, bytes));
}

static unsigned room_for_calls(const struct gate_group *group)
{
	return MAX_UNSEEN_CALLS - group->unseen_calls;
}

static void on_client_ready(struct watch *watch, uint32_t events)
{
	struct gate *gate = container_of(watch, struct gate, client.watch);

	if (events & EPOLLOUT)
		gate->client.full = false;
	if (events & (EPOLLHUP | EPOLLERR))
		gate_close(gate);
	else if (events & EPOLLIN && !gate->sees_calls)
		relay(gate, &gate->client, &gate->grpc);
	else if (events & EPOLLIN && !gate->held)
		relay_requests(gate, gate->group->held.count ? 0 : room_for_calls(gate->group));
	update_watches(gate);
}

static void on_grpc_ready(struct watch *watch, uint32_t events)
{
	struct gate *gate = container_of(watch, struct gate, grpc.watch);

	if (events & EPOLLOUT)
		gate->grpc.full = false;
	if (events & EPOLLIN)
		relay(gate, &gate->grpc, &gate->client);
	else if (events & (EPOLLHUP | EPOLLERR))
		gate_close(gate);
	update_watches(gate);
}

/* The allowance */

static void release_held(struct gate_group *group)
{
	while (group->held.count && room_for_calls(group) >= MAX_UNSEEN_CALLS / 2) {
		struct gate *gate = group->held.items[0];

		vec_remove(&group->held, 0);
		gate->held = false;
		relay_requests(gate, room_for_calls(group));
		update_watches(gate);
	}
}

static void give_back(struct gate *gate, unsigned calls)
{
	gate->unseen_calls -= calls;
	gate->group->unseen_calls -= calls;
}

void gate_call_arrived(struct gate *gate)
{
	gate->quiet_ticks = 0;
	give_back(gate, MIN(gate->unseen_calls, 1));
	release_held(gate->group);
}

static bool grpc_has_read_all(const struct gate *gate)
{
	int unread;

	return !ioctl(gate->grpc.fd, SIOCOUTQ, &unread) && !unread;
}

/* A call that is malformed or cancelled at once never arrives, and nothing tells us so. */
static void on_tick(struct watch *watch, uint32_t events unused_parameter)
{
	struct gate_group *group = container_of(watch, struct gate_group, tick);

	vec_each(entry, &group->gates) {
		struct gate *gate = *entry;

		if (!gate->unseen_calls || ++gate->quiet_ticks < TICKS_TO_WRITE_OFF)
			continue;
		if (grpc_has_read_all(gate))
			give_back(gate, gate->unseen_calls);
		else if (gate->quiet_ticks > TICKS_TO_CUT_OFF)
			gate_close(gate);
	}
	release_held(group);
	set_ticking(group, group->held.count);
}

/* Opening and closing */

struct gate_group *gate_group_new(struct loop *loop)
{
	struct gate_group *group = xnew(struct gate_group);

	group->loop = loop;
	group->tick.ready = on_tick;
	group->timer_fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK);
	if (!loop_watch(loop, group->timer_fd, EPOLLIN, &group->tick))
		return group;
	gate_group_free(group);
	return NULL;
}

void gate_group_free(struct gate_group *group)
{
	if (!group)
		return;
	loop_unwatch(group->loop, group->timer_fd, &group->tick);
	close_fd(&group->timer_fd);
	vec_free(&group->gates);
	vec_free(&group->held);
	free(group);
}

/* These buffers are the server's memory, not the client's. */
static void shrink_buffer(int socket)
{
	setsockopt(socket, SOL_SOCKET, SO_SNDBUF, &(int){ RELAY_BYTES }, sizeof(int));
}

struct gate *gate_open_blind(struct gate_group *group, int client, int grpc)
{
	struct gate *gate = xnew(struct gate);

	*gate = (struct gate){
		.group = group,
		.client = { .fd = client, .watch = { on_client_ready }, .watched = EPOLLIN },
		.grpc = { .fd = grpc, .watch = { on_grpc_ready }, .watched = EPOLLIN }
	};
	shrink_buffer(grpc);
	vec_push(&group->gates, gate);
	if (loop_watch(group->loop, client, EPOLLIN, &gate->client.watch) ||
	    loop_watch(group->loop, grpc, EPOLLIN, &gate->grpc.watch))
		gate_close(gate);
	return gate;
}

struct gate *gate_open(struct gate_group *group, int *socket)
{
	int pair[2];

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, pair))
		return NULL;

	struct gate *gate = gate_open_blind(group, *socket, pair[0]);

	gate->sees_calls = true;
	shrink_buffer(pair[1]);
	*socket = pair[1];
	return gate;
}

static void close_side(struct gate *gate, struct side *side)
{
	loop_unwatch(gate->group->loop, side->fd, &side->watch);
	shutdown(side->fd, SHUT_RDWR);
	close_fd(&side->fd);
}

void gate_close(struct gate *gate)
{
	close_side(gate, &gate->client);
	close_side(gate, &gate->grpc);
	vec_drop(&gate->group->held, gate);
}

bool gate_is_closed(const struct gate *gate)
{
	return gate->client.fd < 0;
}

void gate_free(struct gate *gate)
{
	give_back(gate, gate->unseen_calls);
	vec_drop(&gate->group->gates, gate);
	free(gate);
}
