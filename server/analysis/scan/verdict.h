/*
 * verdict.h - how much of a scanned service is cold, from all the evidence about it.
 *
 * Where a service has a cgroup to itself, the totals are the kernel's, and what was seen of its
 * processes and its unmapped pages is fitted into them. Memory without evidence stays unknown.
 */
#pragma once

#include "server/analysis/scan/inventory.h"
#include "server/api/sentences.h"

/* Less memory than this is worth neither a note nor a command. */
#define SCAN_NOTABLE_BYTES (4 * MIB)

struct verdict {
	struct coldness kinds[MEMORY_KINDS];
	bool is_managed;
};

/* Says in `notes` why memory is unknown. */
struct verdict verdict_on(const struct scanned_service *service, struct sentences *notes);

static inline struct coldness verdict_sum(const struct verdict *verdict)
{
	struct coldness sum = { 0 };

	for (enum memory_kind kind = 0; kind < MEMORY_KINDS; kind++) {
		sum.total += verdict->kinds[kind].total;
		sum.cold += verdict->kinds[kind].cold;
		sum.used += verdict->kinds[kind].used;
	}
	return sum;
}

static inline uint64_t unknown_bytes(const struct coldness *coldness)
{
	return subtract_or_zero(coldness->total, coldness->cold + coldness->used);
}
