#include "server/analysis/scan/verdict.h"

enum {
	/* The kernel maps this many pages of a file around one fault, unless it is told otherwise.
	 */
	FAULT_AROUND_PAGES = 16,
	/*
	 * Reclaim clears accessed bits too, so pages that it has passed over look colder than they
	 * are. No verdict is given if it passed over one part in this many of a service's memory.
	 */
	DISTURBED_PARTS = 5,
};

static const char *const unwatched_because[WATCH_STATES] = {
	[WATCH_NEW] = "started during the scan",
	[WATCH_MANAGED] = "already managed, so left alone; see `tierctl status`",
	[WATCH_PYTHON] = "left alone, since the Python module needs the accessed bits",
	[WATCH_GUEST] = "a virtual machine, whose accesses do not show in the host's page tables",
	[WATCH_REFUSED] = "closed to tierd or to you, since watching takes the right to ptrace",
	[WATCH_STUCK] = "stuck in the kernel, or too slow to answer",
};

struct process_counts {
	unsigned in_state[WATCH_STATES], alive;
	uint64_t unread_bytes; /* the private memory of those whose mappings could not be read */
	uint64_t io_bytes;     /* UINT64_MAX if it is not known of all */
};

static struct process_counts count_processes(const struct scanned_service *service)
{
	struct process_counts counts = { 0 };
	bool io_is_known = service->io_is_counted;

	vec_each(process, &service->processes) {
		enum watch_state state = process->watch.state;

		counts.in_state[state]++;
		counts.alive += state != WATCH_GONE;
		if (state == WATCH_REFUSED || state == WATCH_STUCK)
			counts.unread_bytes += process->anonymous_bytes;
		if ((state == WATCH_RUNNING || state == WATCH_NEW) &&
		    process->watch.io_bytes != UINT64_MAX)
			counts.io_bytes += process->watch.io_bytes;
		else
			io_is_known = false;
	}
	if (!io_is_known)
		counts.io_bytes = UINT64_MAX;
	return counts;
}

static void fit(struct coldness *coldness, uint64_t total)
{
	coldness->total = total;
	coldness->used = MIN(coldness->used, total);
	coldness->cold = MIN(coldness->cold, total - coldness->used);
	coldness->cold_exclusive = MIN(coldness->cold_exclusive, coldness->cold);
}

/*
 * The probe does not reach files that have been closed. But a service cannot have used more cache
 * than it has read, written or faulted on, so what an almost idle one holds beyond that is cold.
 */
static uint64_t cache_beyond_io(const struct scanned_service *service, uint64_t cache,
				uint64_t io_bytes)
{
	const struct cgroup_totals *start = &service->baseline, *end = &service->totals;
	uint64_t faults = subtract_or_zero(end->faults, start->faults);
	uint64_t growth = subtract_or_zero(end->kinds[MEMORY_CACHE], start->kinds[MEMORY_CACHE]);

	if (io_bytes == UINT64_MAX)
		return 0;
	return subtract_or_zero(cache,
				io_bytes + growth + faults * FAULT_AROUND_PAGES * PAGE_BYTES);
}

/* Returns how much of the unmapped memory is unknown. */
static uint64_t fit_to_cgroup(struct verdict *verdict, const struct scanned_service *service,
			      uint64_t io_bytes)
{
	const struct cgroup_totals *totals = &service->totals;
	uint64_t mapped[MEMORY_KINDS], unknown = 0;

	/* The kernel has one figure for both kinds that can be mapped. */
	mapped[MEMORY_SHARED] = MIN(verdict->kinds[MEMORY_SHARED].total, totals->mapped);
	mapped[MEMORY_SHARED] = MIN(mapped[MEMORY_SHARED], totals->kinds[MEMORY_SHARED]);
	mapped[MEMORY_CACHE] =
		MIN(totals->mapped - mapped[MEMORY_SHARED], totals->kinds[MEMORY_CACHE]);

	fit(&verdict->kinds[MEMORY_PRIVATE], totals->kinds[MEMORY_PRIVATE]);
	for (enum memory_kind kind = MEMORY_SHARED; kind <= MEMORY_CACHE; kind++) {
		struct coldness *all = &verdict->kinds[kind], unmapped = service->unmapped[kind];
		uint64_t size = totals->kinds[kind] - mapped[kind];

		if (kind == MEMORY_CACHE)
			unmapped.cold =
				MAX(unmapped.cold, cache_beyond_io(service, size, io_bytes));
		fit(&unmapped, size);
		fit(all, mapped[kind]);
		all->total += unmapped.total;
		all->cold += unmapped.cold;
		all->used += unmapped.used;
		unknown += unknown_bytes(&unmapped);
	}
	return unknown;
}

static bool was_under_reclaim(const struct scanned_service *service, uint64_t total)
{
	uint64_t scanned =
		subtract_or_zero(service->totals.pages_scanned, service->baseline.pages_scanned);

	return service->has_baseline && scanned * PAGE_BYTES * DISTURBED_PARTS > total;
}

static void forget_evidence(struct verdict *verdict)
{
	for (enum memory_kind kind = 0; kind < MEMORY_KINDS; kind++)
		verdict->kinds[kind] = (struct coldness){ .total = verdict->kinds[kind].total };
}

/* Returns false if every process was watched. */
static bool note_unwatched(struct sentences *notes, const struct process_counts *counts)
{
	for (enum watch_state state = 0; state < WATCH_STATES; state++) {
		unsigned count = counts->in_state[state];

		if (!count || !unwatched_because[state])
			continue;
		if (count == counts->alive)
			say(notes, "cannot tell: %s", unwatched_because[state]);
		else
			say(notes, "cannot tell for %u of its %u processes: %s", count,
			    counts->alive, unwatched_because[state]);
	}
	return counts->in_state[WATCH_RUNNING] < counts->alive;
}

static void note_unknown(struct sentences *notes, const struct process_counts *counts,
			 uint64_t mapped, uint64_t unmapped)
{
	/* What a process maps passes for unmapped if its mappings could not be read. */
	if (counts->in_state[WATCH_REFUSED] || counts->in_state[WATCH_STUCK]) {
		note_unwatched(notes, counts);
		return;
	}
	if (mapped >= SCAN_NOTABLE_BYTES && !note_unwatched(notes, counts))
		say(notes,
		    "cannot tell for %s that several processes map: the kernel counts each one's "
		    "accesses apart",
		    format_size(mapped).text);
	if (unmapped >= SCAN_NOTABLE_BYTES)
		say(notes,
		    "cannot tell for %s that no process maps: such pages are sampled only in files "
		    "that it holds open, and only for an administrator",
		    format_size(unmapped).text);
}

struct verdict verdict_on(const struct scanned_service *service, struct sentences *notes)
{
	const struct footprint *footprint = &service->mapped.footprint;
	struct process_counts counts = count_processes(service);
	struct verdict verdict = { 0 };
	uint64_t unmapped_unknown = 0;

	memcpy(verdict.kinds, footprint->kinds, sizeof(verdict.kinds));
	verdict.kinds[MEMORY_PRIVATE].total += counts.unread_bytes;
	if (service->owns_cgroup)
		unmapped_unknown = fit_to_cgroup(&verdict, service, counts.io_bytes);

	struct coldness sum = verdict_sum(&verdict);

	if (!counts.in_state[WATCH_RUNNING]) {
		verdict.is_managed = counts.in_state[WATCH_MANAGED];
		forget_evidence(&verdict);
		note_unwatched(notes, &counts);
	} else if (was_under_reclaim(service, sum.total)) {
		forget_evidence(&verdict);
		say(notes, "cannot tell: the kernel was reclaiming its memory, which clears the "
			   "accessed bits");
	} else {
		note_unknown(notes, &counts,
			     subtract_or_zero(unknown_bytes(&sum), unmapped_unknown),
			     unmapped_unknown);
	}
	if (footprint->locked >= SCAN_NOTABLE_BYTES)
		say(notes, "%s is locked or pinned, and cannot move",
		    format_size(footprint->locked).text);
	if (footprint->hugetlb >= SCAN_NOTABLE_BYTES)
		say(notes, "at least %s in hugetlbfs cannot move, and is not counted",
		    format_size(footprint->hugetlb).text);
	return verdict;
}
