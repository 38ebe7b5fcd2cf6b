#include "server/analysis/scan/savings.h"

/* The planner stops swapping a service whose pages keep more than this share of their size. */
#define MAX_COMPRESSED_SHARE 0.8
/* For a service of which no page could be sampled. Most data does better, so this errs low. */
#define ASSUMED_COMPRESSED_SHARE 0.5
/*
 * The share of the cold memory that a suggested fast-max pushes out. Nearer to 1 saves more, and
 * leaves less room for pages that samples rank wrongly.
 */
#define LIMIT_SHARE 0.9

static bool has_watcher(const struct sources *sources)
{
	vec_each(status, &sources->list)
		if (status->source->role == SOURCE_WATCHER && status->state == SOURCE_STARTED)
			return true;
	return false;
}

static const char *why_no_swap(const struct host *host, const struct qos_class *class)
{
	if (!host->swap_allowed)
		return "`swap = off` is set in tierd's configuration";
	if (!host->swap.total_bytes)
		return "the host has no swap or zram";
	if (!(class->tiers & ALLOW_SWAP))
		return "the class " SUGGESTED_CLASS " may not swap";
	return NULL;
}

struct tier_supply tier_supply_of(const struct api *api, const struct caller *caller)
{
	const struct host *host = api->host;
	const struct qos_class *class =
		&classes_find(&api->workloads->classes, SUGGESTED_CLASS, NULL)->class;
	struct tier_supply supply = {
		.drops_cache = class_drops_cache(class, api->config),
		.demotes = host_has_slow_tier(host) && class->tiers & ALLOW_SLOW,
		.compresses = host->swap.has_zram || host->swap.has_zswap,
		.has_watcher = has_watcher(api->sources),
		.caller_is_admin = caller->admin,
		.no_swap = why_no_swap(host, class),
		.swap_room = swap_room_bytes(&host->swap),
		.slow_room = MAX(topology_room(&host->topology, PLACE_SLOW), 0) * PAGE_BYTES,
	};

	supply.swaps = !supply.no_swap;
	supply.swaps_by_cgroup = supply.drops_cache && api->config->shared_pages == SHARED_AUTO;
	return supply;
}

/* An amount of memory, and the last thing that made it notably smaller. */
struct bounded {
	uint64_t bytes;
	const char *reason;
};

static void bound(struct bounded *amount, uint64_t limit, const char *reason)
{
	if (subtract_or_zero(amount->bytes, limit) >= SCAN_NOTABLE_BYTES)
		amount->reason = reason;
	amount->bytes = MIN(amount->bytes, limit);
}

static void bound_by_setting(struct bounded *amount, uint64_t pages, const char *setting,
			     struct arena *arena)
{
	if (setting)
		bound(amount, pages * PAGE_BYTES,
		      arena_printf(arena, "its cgroup's %s is in the way", setting));
}

static void bound_by_address(struct bounded *amount, uint64_t exclusive,
			     const struct tier_supply *supply)
{
	if (supply->has_watcher)
		bound(amount, exclusive,
		      "shared pages are reclaimed only from a service with a cgroup of its own");
	else
		bound(amount, 0,
		      "it needs a cgroup of its own, since no source finds idle pages on this "
		      "host");
}

static struct bounded droppable(const struct scanned_service *service, const struct coldness *cache,
				const struct tier_supply *supply, struct arena *arena)
{
	const struct cgroup_allowance *allowance = &service->allowance;
	struct bounded amount = { .bytes = cache->cold };

	if (!supply->drops_cache)
		bound(&amount, 0, "`drop-cache` is off for the class " SUGGESTED_CLASS);
	if (!service->can_reclaim && !supply->caller_is_admin)
		bound(&amount, 0, "only an administrator's assignment drops mapped files");
	if (!service->can_reclaim)
		bound_by_address(&amount, cache->cold_exclusive, supply);
	bound_by_setting(&amount, allowance->unprotected, allowance->protection, arena);
	return amount;
}

static double compressed_share(const struct footprint *footprint, const struct tier_supply *supply)
{
	if (!supply->compresses)
		return 0;
	if (footprint->sampled <= 0)
		return ASSUMED_COMPRESSED_SHARE;
	return footprint->compressed / footprint->sampled;
}

/* `dropped` has already used up that much of what the cgroup leaves unprotected. */
static struct bounded swappable(const struct scanned_service *service, const struct coldness *cold,
				uint64_t dropped, const struct tier_supply *supply,
				struct arena *arena)
{
	const struct cgroup_allowance *allowance = &service->allowance;
	struct bounded amount = { .bytes = cold->cold };

	if (!supply->swaps)
		bound(&amount, 0, supply->no_swap);
	if (!service->can_reclaim || !supply->swaps_by_cgroup)
		bound_by_address(&amount, cold->cold_exclusive, supply);
	bound_by_setting(&amount, allowance->swap_room, allowance->swap_limit, arena);
	bound_by_setting(&amount, subtract_or_zero(allowance->unprotected, dropped / PAGE_BYTES),
			 allowance->protection, arena);
	if (compressed_share(&service->mapped.footprint, supply) > MAX_COMPRESSED_SHARE)
		bound(&amount, 0, "its data does not compress, so swapping it saves nothing");
	bound(&amount, supply->swap_room, "swap has no more room");
	return amount;
}

/* The private and shared memory, less what may be on the slow node already. */
static struct coldness anonymous_part(const struct scanned_service *service,
				      const struct verdict *verdict)
{
	const struct coldness *private = &verdict->kinds[MEMORY_PRIVATE];
	const struct coldness *shared = &verdict->kinds[MEMORY_SHARED];

	return (struct coldness){
		.cold = subtract_or_zero(private->cold + shared->cold, service->totals.slow),
		.cold_exclusive = private->cold_exclusive + shared->cold_exclusive,
	};
}

static uint64_t demotable(const struct coldness *cold, uint64_t swapped,
			  const struct tier_supply *supply)
{
	/* Under a user's own assignment, pages that several processes map are not demoted. */
	uint64_t movable = supply->caller_is_admin ? cold->cold : cold->cold_exclusive;
	uint64_t bytes = MIN(subtract_or_zero(movable, swapped), supply->slow_room);

	return supply->demotes && bytes >= SCAN_NOTABLE_BYTES ? bytes : 0;
}

static void note_what_stays(struct sentences *notes, uint64_t cold, uint64_t goes, const char *what,
			    const char *reason)
{
	if (reason && subtract_or_zero(cold, goes) >= SCAN_NOTABLE_BYTES)
		say(notes, "%s of cold %s would stay: %s", format_size(cold - goes).text, what,
		    reason);
}

struct savings savings_for(const struct scanned_service *service, const struct verdict *verdict,
			   struct tier_supply *supply, struct sentences *notes)
{
	const struct coldness *cache = &verdict->kinds[MEMORY_CACHE];
	struct coldness anonymous = anonymous_part(service, verdict);
	struct bounded dropped = droppable(service, cache, supply, notes->arena);
	struct bounded swapped =
		swappable(service, &anonymous, dropped.bytes, supply, notes->arena);
	uint64_t demoted = demotable(&anonymous, swapped.bytes, supply);
	struct savings savings = {
		.dropped = dropped.bytes,
		.swapped =
			swapped.bytes * (1 - compressed_share(&service->mapped.footprint, supply)),
		.demoted = demoted,
	};

	note_what_stays(notes, cache->cold, dropped.bytes, "cache", dropped.reason);
	note_what_stays(notes, anonymous.cold, swapped.bytes + demoted, "memory", swapped.reason);
	/* Without a watcher nothing is known to be idle, and only a limit makes pages leave DRAM.
	 */
	if (demoted && !supply->has_watcher) {
		savings.demoted *= LIMIT_SHARE;
		savings.fast_max = subtract_or_zero(verdict_sum(verdict).total,
						    service->totals.slow + dropped.bytes +
							    swapped.bytes + savings.demoted);
	}
	if (savings_sum(&savings) < SCAN_NOTABLE_BYTES)
		return (struct savings){ 0 };
	supply->swap_room -= swapped.bytes;
	supply->slow_room -= demoted;
	return savings;
}
