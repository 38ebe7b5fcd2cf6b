/*
 * shim.c - libtier's end of the shims' stream.
 *
 * A shim keeps one call open: it sends a registration and then reports, and receives decisions. If
 * the call ends, polling registers again. A missing or stuck server never blocks the program.
 */
#include <poll.h>
#include <string.h>

#include "client/report.h"
#include "common/cleanup.h"
#include "common/clock.h"
#include "common/text.h"
#include "tierd/v1/shim.pb-c.h"

enum {
	/*
	 * How soon to register again after a lost connection, and after the server has refused the
	 * request.
	 */
	RETRY_MS = 1000,
	REFUSED_RETRY_MS = 30000,
	/*
	 * With more than this unsent, a report is refused. More rides out a longer stall of the
	 * server, with more of the application's memory.
	 */
	MAX_QUEUED_BYTES = 1 << 20,
	MAX_NODES = 64
};

struct tier_shim {
	struct channel channel;
	char runtime[64], class_name[64], policy[128];
	uint32_t slow_nodes[MAX_NODES];
	size_t nr_slow_nodes;
	bool registered;
	int64_t retry_at_ms;
	enum tier_status status; /* these two outlast the attempts to register again */
	struct error error;

	struct tier_decision decision;
	char decided_class[64];
	struct tier_placement placements[];
};

enum {
	MAX_PLACEMENTS = 1024
};

struct tier_shim *tier_shim_open(const struct tier_shim_options *given)
{
	struct tier_shim_options options = { 0 };
	autofree struct tier_shim *shim =
		calloc(1, sizeof(*shim) + MAX_PLACEMENTS * sizeof(*shim->placements));

	if (given)
		memcpy(&options, given, MIN(given->size, sizeof(options)));
	if (!shim || !channel_init(&shim->channel, options.socket_path))
		return NULL;
	text_escape(options.runtime ?: "", shim->runtime, sizeof(shim->runtime));
	text_escape(options.class_name ?: "", shim->class_name, sizeof(shim->class_name));
	text_escape(options.policy ?: "", shim->policy, sizeof(shim->policy));
	for (; shim->nr_slow_nodes < MIN(options.nr_slow_nodes, MAX_NODES); shim->nr_slow_nodes++)
		shim->slow_nodes[shim->nr_slow_nodes] = options.slow_nodes[shim->nr_slow_nodes];
	shim->status = TIER_UNAVAILABLE;
	fail(&shim->error, "not yet registered with tierd");
	return take_pointer(shim);
}

void tier_shim_close(struct tier_shim *shim)
{
	if (shim)
		channel_destroy(&shim->channel);
	free(shim);
}

static void note_end(struct tier_shim *shim)
{
	shim->registered = false;
	shim->status = shim->channel.status ?: TIER_UNAVAILABLE;
	shim->error = shim->channel.error;
	if (!*shim->error.text)
		fail(&shim->error, "tierd ended the registration");

	bool refused =
		shim->status == TIER_INVALID_ARGUMENT || shim->status == TIER_PERMISSION_DENIED;

	shim->retry_at_ms = monotonic_ms() + (refused ? REFUSED_RETRY_MS : RETRY_MS);
}

static void send_registration(struct tier_shim *shim)
{
	Tierd__V1__ShimMessage message = TIERD__V1__SHIM_MESSAGE__INIT;
	Tierd__V1__Registration registration = TIERD__V1__REGISTRATION__INIT;

	registration.runtime = shim->runtime;
	registration.class_name = shim->class_name;
	registration.policy = shim->policy;
	registration.slow_nodes = shim->slow_nodes;
	registration.n_slow_nodes = shim->nr_slow_nodes;
	message.kind_case = TIERD__V1__SHIM_MESSAGE__KIND_REGISTRATION;
	message.registration = &registration;
	shim->registered = false;
	if (!channel_start(&shim->channel, "/tierd.v1.Shim/Attach") &&
	    !channel_queue_message(&shim->channel, &message.base))
		channel_fail(&shim->channel, TIER_RESOURCE_EXHAUSTED, "out of memory");
	if (!shim->channel.open)
		note_end(shim);
}

/* A newer server may know more tiers. */
static enum tier_kind known_kind(Tierd__V1__Tier tier)
{
	return (unsigned)tier <= TIER_KIND_FILE ? (enum tier_kind)tier : TIER_KIND_NONE;
}

static void adopt_decision(struct tier_shim *shim, const Tierd__V1__Decision *in)
{
	text_copy(shim->decided_class, in->class_name);
	shim->decision = (struct tier_decision){
		.session = shim->decision.session + !shim->registered,
		.class_name = shim->decided_class,
		.cold_tier = known_kind(in->cold_tier),
		.window_ms = in->window_ms,
		.promotion_target = in->promotion_target,
		.fast_free_bytes = in->fast_free_bytes,
		.fast_bytes = in->fast_bytes,
		.slow_bytes = in->slow_bytes,
		.swap_bytes = in->swap_bytes,
		.placements = shim->placements,
		.nr_placements = MIN(in->n_placements, MAX_PLACEMENTS),
		.rejected_ranges = in->rejected_ranges,
	};
	for (size_t i = 0; i < shim->decision.nr_placements; i++)
		shim->placements[i] =
			(struct tier_placement){ in->placements[i]->start,
						 in->placements[i]->length,
						 known_kind(in->placements[i]->tier) };
	shim->registered = true;
}

static bool receive_decision(struct tier_shim *shim, int64_t deadline_ms)
{
	const void *bytes;
	size_t size;

	if (channel_receive(&shim->channel, deadline_ms, &bytes, &size)) {
		Tierd__V1__Decision *decision = tierd__v1__decision__unpack(NULL, size, bytes);

		if (decision) {
			adopt_decision(shim, decision);
			tierd__v1__decision__free_unpacked(decision, NULL);
			return true;
		}
		channel_fail(&shim->channel, TIER_INTERNAL,
			     "tierd sent a decision that cannot be read");
	}
	if (!shim->channel.open)
		note_end(shim);
	return false;
}

const struct tier_decision *tier_shim_poll(struct tier_shim *shim, int timeout_ms)
{
	int64_t now_ms = monotonic_ms(), deadline_ms = now_ms + MAX(timeout_ms, 0);

	if (shim->channel.owner != getpid())
		shim->retry_at_ms = 0;
	else if (shim->registered && !shim->channel.open)
		note_end(shim);
	do {
		if (!channel_is_open(&shim->channel) && now_ms >= shim->retry_at_ms)
			send_registration(shim);
		if (channel_is_open(&shim->channel) && receive_decision(shim, deadline_ms))
			return &shim->decision;
		if (shim->channel.open ||
		    poll(NULL, 0, MAX(MIN(shim->retry_at_ms, deadline_ms) - monotonic_ms(), 0)) < 0)
			break;
		now_ms = monotonic_ms();
	} while (now_ms < deadline_ms);
	return NULL;
}

enum tier_status tier_shim_status(const struct tier_shim *shim)
{
	if (!shim->registered)
		return shim->status;
	return channel_is_open(&shim->channel) ? TIER_OK : TIER_UNAVAILABLE;
}

const char *tier_shim_error(const struct tier_shim *shim)
{
	if (!shim->registered)
		return shim->error.text;
	return channel_is_open(&shim->channel) ? "" : "no longer registered with tierd";
}

enum tier_status tier_shim_report(struct tier_shim *shim, const struct tier_range *ranges,
				  size_t nr_ranges, const struct tier_summary *given)
{
	struct tier_summary summary = { 0 };

	channel_flush(&shim->channel);
	if (tier_shim_status(shim))
		return TIER_UNAVAILABLE;
	if (channel_queued_bytes(&shim->channel) > MAX_QUEUED_BYTES)
		return TIER_RESOURCE_EXHAUSTED;
	if (given)
		memcpy(&summary, given, MIN(given->size, sizeof(summary)));
	if (!report_queue(&shim->channel, ranges, nr_ranges, given ? &summary : NULL))
		return channel_fail(&shim->channel, TIER_UNAVAILABLE, "out of memory");
	channel_flush(&shim->channel);
	return TIER_OK;
}
