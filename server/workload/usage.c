#include "server/workload/usage.h"

#include "server/workload/workloads.h"

struct sum {
	struct usage usage;
	uint64_t fast_in_cgroups;
};

static void add_account(struct usage *usage, const uint64_t pages[PLACES], unsigned account)
{
	usage->pages[PLACE_FAST] += pages[PLACE_FAST];
	usage->pages[PLACE_SLOW] += pages[PLACE_SLOW];
	if (account & CHUNK_OF_FILE) {
		usage->cache += pages[PLACE_FAST] + pages[PLACE_SLOW];
		usage->spared_cache += pages[PLACE_SWAP];
	} else {
		usage->pages[PLACE_SWAP] += pages[PLACE_SWAP];
	}
}

static void add_space(struct sum *sum, struct space *space)
{
	const struct own_cgroups *cgroups = &space->service->cgroups;
	bool measured = cgroups_are_measured(cgroups);
	/*
	 * Until the next survey, the map's record of charges may be wrong, so trust the cgroups
	 * alone.
	 */
	bool outdated = measured && space->survey.charges != cgroups->charges;

	for (unsigned account = 0; account < ACCOUNTS; account++) {
		const uint64_t *pages = space->map->owned[account];

		if (measured && (outdated || account & CHUNK_IN_OWN_CGROUP))
			sum->fast_in_cgroups += pages[PLACE_FAST];
		else if (!(account & CHUNK_IN_OTHERS_CGROUP))
			add_account(&sum->usage, pages, account);
	}
}

static void add_cgroups(struct sum *sum, const struct service *service)
{
	const struct own_cgroups *cgroups = &service->cgroups;
	const struct cgroup_usage *read = &cgroups->reading.usage;
	/* Correct the reading for the pages that have moved since it was taken. */
	uint64_t up = service->totals.promoted - cgroups->totals_at_reading.promoted;
	uint64_t down = service->totals.demoted - cgroups->totals_at_reading.demoted;
	uint64_t fast = subtract_or_zero(read->pages[PLACE_FAST] + up, down);
	struct usage *usage = &sum->usage;

	usage->pages[PLACE_FAST] += fast;
	usage->pages[PLACE_SLOW] += subtract_or_zero(read->pages[PLACE_SLOW] + down, up);
	usage->pages[PLACE_SWAP] += read->pages[PLACE_SWAP];
	usage->cache += read->cache;
	usage->unmapped = subtract_or_zero(fast, sum->fast_in_cgroups);
	/*
	 * A service that streams through files has far more dropped than it would ever have held at
	 * once, so the saving is capped by the fall from its peak.
	 */
	usage->spared_cache += MIN(cgroups->totals.dropped - cgroups->totals.reread,
				   cgroups->peak_cache - read->cache);
}

void usage_recount_pages(struct service *service)
{
	struct sum sum = { .usage = { .immovable = service->usage.immovable,
				      .unswappable = service->usage.unswappable } };

	service_each_space(space, service)
		add_space(&sum, space);
	if (cgroups_are_measured(&service->cgroups))
		add_cgroups(&sum, service);
	service->usage = sum.usage;
}

void usage_refresh(struct service *service)
{
	struct usage *usage = &service->usage;

	usage->immovable = usage->unswappable = 0;
	service_each_space(space, service) {
		if (!space->survey.complete)
			continue;
		usage->immovable += subtract_or_zero(space_curve(space)->fixed_fast,
						     heatmap_elsewhere(space->map, PLACE_FAST));
		usage->unswappable += space_curve(space)->unswappable;
	}
	usage_recount_pages(service);
}

uint64_t usage_saved_bytes(const struct service *service)
{
	const struct usage *usage = &service->usage;
	double swapped =
		usage->pages[PLACE_SWAP] *
		(1 - swap_dram_share_of(&service->workloads->host->swap, service->compression));

	return (usage->pages[PLACE_SLOW] + usage->spared_cache + (uint64_t)swapped) * PAGE_BYTES;
}
