#include "server/host/delays.h"

#include <linux/genetlink.h>
#include <linux/taskstats.h>
#include <string.h>
#include <sys/socket.h>

#include "server/base/files.h"

struct message {
	struct nlmsghdr header;
	struct genlmsghdr generic;
	char attributes[2048];
};

struct span {
	const char *bytes; /* NULL if there is none */
	size_t size;
};

static struct span find_attribute(struct span list, uint16_t type)
{
	struct nlattr attribute;

	for (size_t at = 0; at + NLA_HDRLEN <= list.size; at += NLA_ALIGN(attribute.nla_len)) {
		memcpy(&attribute, list.bytes + at, sizeof(attribute));
		if (attribute.nla_len < NLA_HDRLEN || at + attribute.nla_len > list.size)
			break;
		if ((attribute.nla_type & NLA_TYPE_MASK) == type)
			return (struct span){ list.bytes + at + NLA_HDRLEN,
					      attribute.nla_len - NLA_HDRLEN };
	}
	return (struct span){ 0 };
}

/*
 * One generic netlink request. The kernel answers within send(), so recv() does not have to wait.
 * Returns the attributes of the answer, which lie in `message`.
 */
static struct span ask(int socket, struct message *message, uint16_t family, uint8_t command,
		       uint16_t type, struct span value)
{
	const size_t headers = offsetof(struct message, attributes);
	struct nlattr attribute = { NLA_HDRLEN + value.size, type };

	*message =
		(struct message){ .header = { .nlmsg_len = headers + NLA_ALIGN(attribute.nla_len),
					      .nlmsg_type = family,
					      .nlmsg_flags = NLM_F_REQUEST },
				  .generic = { .cmd = command, .version = 1 } };
	memcpy(message->attributes, &attribute, sizeof(attribute));
	memcpy(message->attributes + NLA_HDRLEN, value.bytes, value.size);

	if (send(socket, message, message->header.nlmsg_len, 0) < 0)
		return (struct span){ 0 };

	ssize_t size = recv(socket, message, sizeof(*message), 0);

	if (size < (ssize_t)headers || message->header.nlmsg_type != family)
		return (struct span){ 0 };
	return (struct span){ message->attributes, size - headers };
}

bool delays_read(const struct delays *delays, pid_t pid, uint64_t *waited_ns)
{
	struct taskstats stats = { 0 };
	struct message message;

	if (!delays->family)
		return false;

	struct span answer =
		ask(delays->socket, &message, delays->family, TASKSTATS_CMD_GET,
		    TASKSTATS_CMD_ATTR_TGID, (struct span){ (const char *)&pid, sizeof(pid) });
	struct span found = find_attribute(find_attribute(answer, TASKSTATS_TYPE_AGGR_TGID),
					   TASKSTATS_TYPE_STATS);

	if (!found.bytes)
		return false;
	memcpy(&stats, found.bytes, MIN(found.size, sizeof(stats)));
	/*
	 * Newer kernels count a swap-in as both kinds of delay. Version 15 of the struct put new
	 * fields among the old ones, so it cannot be read.
	 */
	*waited_ns = MAX(stats.swapin_delay_total, stats.thrashing_delay_total);
	return stats.version != 15;
}

static void open_socket(struct delays *delays)
{
	autoclose int fd =
		socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, NETLINK_GENERIC);
	struct span name = { TASKSTATS_GENL_NAME, sizeof(TASKSTATS_GENL_NAME) };
	struct message message;
	struct span id = find_attribute(
		ask(fd, &message, GENL_ID_CTRL, CTRL_CMD_GETFAMILY, CTRL_ATTR_FAMILY_NAME, name),
		CTRL_ATTR_FAMILY_ID);

	delays->refused = id.size != sizeof(delays->family);
	if (delays->refused)
		return;
	memcpy(&delays->family, id.bytes, id.size);
	delays->socket = take_fd(fd);
}

void delays_follow(struct delays *delays, int proc)
{
	uint64_t on;

	if (read_u64(&on, proc, "sys/kernel/task_delayacct") || !on)
		delays_close(delays);
	else if (!delays->family && !delays->refused)
		open_socket(delays);
}

void delays_close(struct delays *delays)
{
	if (delays->family)
		close(delays->socket);
	*delays = (struct delays){ 0 };
}
