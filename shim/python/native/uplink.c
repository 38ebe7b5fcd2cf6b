#include "uplink.h"

/* A server that has not answered by now is reported on stderr. Shorter blames a busy one. */
#define ANSWER_TIMEOUT_NS (10 * NS_PER_SECOND)
/* For this long the first answer is polled for often, so that registration shows quickly. */
#define FAST_POLLING_NS (500 * NS_PER_MS)

enum {
	/* Ranges in one report. More needs fewer messages, and a larger buffer. */
	BATCH_RANGES = 4096,
	/* The largest types are reported by name, and the rest as other memory. */
	MAX_TYPES = 200,
	/* Messages taken in one step, so that a talkative server cannot keep the sampler busy. */
	MAX_DECISIONS = 64
};

/*
 * Print one warning in the life of a program. The processes that it forks later inherit the flag.
 */
static void warn_once(const char *reason)
{
	static bool warned;

	if (!warned)
		dprintf(STDERR_FILENO, "tierd: %s; the program carries on and keeps trying\n",
			reason);
	warned = true;
}

bool uplink_open(struct uplink *uplink, const struct tier_shim_options *options)
{
	uplink->shim = tier_shim_open(options);
	if (!uplink->shim)
		return false;
	snprintf(uplink->first_error, SENTENCE_SIZE, "%s", tier_shim_error(uplink->shim));
	uplink->opened_at_ns = monotonic_ns();
	return true;
}

static bool awaits_first_answer(const struct uplink *uplink)
{
	return strcmp(uplink->registration.error, uplink->first_error) == 0 &&
	       monotonic_ns() - uplink->opened_at_ns < ANSWER_TIMEOUT_NS;
}

static void receive(struct uplink *uplink, struct page_table *table)
{
	struct registration *registration = &uplink->registration;
	const struct tier_decision *decision;

	for (int i = 0; i < MAX_DECISIONS && (decision = tier_shim_poll(uplink->shim, 0)); i++) {
		if (decision->session != uplink->session) {
			for (size_t block = 0; block < table->blocks.count; block++)
				table->blocks.items[block]->unreported = true;
			uplink->summary_is_due = true;
			uplink->session = decision->session;
		}
		snprintf(registration->class_name, sizeof(registration->class_name), "%s",
			 decision->class_name);
		registration->fast_bytes = decision->fast_bytes;
		registration->slow_bytes = decision->slow_bytes;
		registration->swap_bytes = decision->swap_bytes;
	}
	registration->registered = tier_shim_status(uplink->shim) == TIER_OK;
	snprintf(registration->error, sizeof(registration->error), "%s",
		 registration->registered ? "" : tier_shim_error(uplink->shim));
	if (*registration->error && !awaits_first_answer(uplink))
		warn_once(registration->error);
}

/* True if nothing is left. */
static bool send_ranges(struct uplink *uplink, struct page_table *table)
{
	autofree struct tier_range *ranges = NULL;
	size_t count = 0, end = 0;

	for (; end < table->blocks.count && count + BLOCK_PAGES <= BATCH_RANGES; end++) {
		if (!table->blocks.items[end]->unreported)
			continue;
		if (!ranges && !(ranges = calloc(BATCH_RANGES, sizeof(*ranges))))
			return false;
		count += block_ranges(table->blocks.items[end], true, ranges + count);
	}
	if (count && tier_shim_report(uplink->shim, ranges, count, NULL) != TIER_OK)
		return false;
	uplink->registration.reports += count > 0;
	for (size_t i = 0; i < end; i++)
		table->blocks.items[i]->unreported = false;
	return end == table->blocks.count;
}

/* The last row holds what is left of the heap: small types, free space, and C libraries' memory. */
static size_t list_types(const struct findings *findings, struct tier_object_type *types)
{
	struct page_totals pages = pages_totals(findings->table);
	struct tier_object_type rest = { "(other memory)", 0, pages.hot * PAGE_BYTES,
					 pages.cold * PAGE_BYTES, pages.unknown * PAGE_BYTES };
	size_t count = 0;

	if (findings->inventory)
		count = inventory_by_temperature(findings->inventory, findings->table, types);
	count = MIN(count, MAX_TYPES);
	for (size_t i = 0; i < count; i++) {
		rest.hot_bytes = subtract_or_zero(rest.hot_bytes, types[i].hot_bytes);
		rest.cold_bytes = subtract_or_zero(rest.cold_bytes, types[i].cold_bytes);
		rest.unknown_bytes = subtract_or_zero(rest.unknown_bytes, types[i].unknown_bytes);
	}
	types[count] = rest;
	return count + (rest.hot_bytes || rest.cold_bytes || rest.unknown_bytes);
}

static bool send_summary(struct uplink *uplink, const struct findings *findings)
{
	autofree struct tier_object_type *types = calloc(INVENTORY_TYPES, sizeof(*types));
	const char *warnings[MAX_WARNINGS];

	if (!types)
		return false;
	for (size_t i = 0; i < findings->warnings->count; i++)
		warnings[i] = findings->warnings->text[i];

	struct tier_summary summary = { .size = sizeof(summary),
					.types = types,
					.nr_types = list_types(findings, types),
					.warnings = warnings,
					.nr_warnings = findings->warnings->count,
					.page_utilisation = findings->utilisation };

	return tier_shim_report(uplink->shim, NULL, 0, &summary) == TIER_OK;
}

bool uplink_serve(struct uplink *uplink, const struct findings *findings)
{
	receive(uplink, findings->table);
	if (!uplink->registration.registered)
		return awaits_first_answer(uplink) &&
		       monotonic_ns() - uplink->opened_at_ns < FAST_POLLING_NS;

	uint64_t reports = uplink->registration.reports;

	if (!send_ranges(uplink, findings->table))
		return uplink->registration.reports > reports;
	if (uplink->summary_is_due && send_summary(uplink, findings)) {
		uplink->summary_is_due = false;
		return true;
	}
	return uplink->registration.reports > reports;
}
