/* describe_pauses.c - the pauses in force, and how far each drain has come. */
#include "server/api/describe.h"
#include "server/planner/drain.h"
#include "server/workload/change_entry.h"
#include "server/workload/pauses.h"

#define STATE(name) TIERD__V1__DRAIN_STATE__DRAIN_STATE_##name

static void stop(Tierd__V1__DrainProgress *message, const char *code, const char *reason)
{
	message->state = STATE(STOPPED);
	message->code = (char *)code;
	message->reason = (char *)reason;
}

static const char *why_immovable(const struct service *service)
{
	if (drain_pages_left(service, PLACE_SWAP) > drain_pages_left(service, PLACE_SLOW))
		return "its cgroup's memory.high or memory.max leaves no room, or no process maps "
		       "what is in swap";
	return "it is page cache that no process maps, or is locked, shared with others or bound "
	       "to its node";
}

Tierd__V1__DrainProgress *describe_drain(struct arena *arena, const struct api *api,
					 const struct pause *pause)
{
	Tierd__V1__DrainProgress *message =
		ARENA_NEW(arena, Tierd__V1__DrainProgress, tierd__v1__drain_progress);
	const struct service *worst = NULL;
	enum drain_state state = DRAIN_DONE;

	message->name = arena_printf(arena, "%s", pause_name(pause).text);
	vec_each(service, &api->workloads->services) {
		if (!pause_covers(pause, *service))
			continue;
		message->slow_bytes += drain_pages_left(*service, PLACE_SLOW) * PAGE_BYTES;
		message->swap_bytes += drain_pages_left(*service, PLACE_SWAP) * PAGE_BYTES;
		if (drain_state_of(api->planner, *service) > state) {
			state = drain_state_of(api->planner, *service);
			worst = *service;
		}
	}
	if (!worst)
		message->state = STATE(DONE);
	else if (api->config->dry_run && message->slow_bytes + message->swap_bytes)
		stop(message, "dry-run", "tierd is on a dry run, and moves nothing");
	else if (state == DRAIN_NO_ROOM)
		stop(message, "no-room",
		     arena_printf(arena,
				  "DRAM has no room for the rest of %s: taking more would endanger "
				  "the host",
				  assignment_name(worst->assignment).text));
	else if (state == DRAIN_IMMOVABLE)
		stop(message, "immovable",
		     arena_printf(arena, "the rest of %s does not come back: %s",
				  assignment_name(worst->assignment).text, why_immovable(worst)));
	else
		message->state = STATE(RUNNING);
	return message;
}

void reply_with_pauses(const struct api *api, struct rpc_call *call, const char *name)
{
	Tierd__V1__Pauses reply = TIERD__V1__PAUSES__INIT;
	autoarena struct arena arena = { 0 };

	vec_each(pause, &api->workloads->pauses) {
		ARENA_APPEND(&arena, &reply, pauses, pause_message(&arena, pause));
		if (pause->drain)
			ARENA_APPEND(&arena, &reply, drains, describe_drain(&arena, api, pause));
	}
	reply.name = (char *)name;
	rpc_reply(call, &reply.base);
}
