#include "server/analysis/scan/report.h"

#include <inttypes.h>

#include "common/text.h"
#include "server/analysis/scan/savings.h"

/* Keeps the reply well within the 4 MiB that gRPC's clients take. The smallest are left out. */
enum {
	MAX_LISTED_SERVICES = 1000
};

/* What a shell leaves as it is. */
#define PLAIN_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789@%+=:,./_-"

struct report_row {
	const struct scanned_service *service;
	struct verdict verdict;
	struct coldness sum;
	struct sentences notes;
};

static char *escaped(struct arena *arena, const char *text)
{
	size_t size = MIN(4 * strlen(text) + 1, SELECTOR_SIZE);

	return text_escape(text, arena_alloc(arena, size), size);
}

/* Anyone can name a process, and users can name cgroups, so a pasted command must stay one word. */
static char *quoted_for_shell(struct arena *arena, const char *text)
{
	if (!text[strspn(text, PLAIN_CHARACTERS)])
		return arena_printf(arena, "%s", text);

	char *quoted = arena_alloc(arena, 4 * strlen(text) + 3), *out = stpcpy(quoted, "'");

	for (; *text; text++) {
		if (*text == '\'')
			out = stpcpy(out, "'\\''");
		else
			*out++ = *text;
	}
	strcpy(out, "'");
	return quoted;
}

/* NULL if the name has control characters, which must not reach a terminal. */
static char *suggest_command(struct arena *arena, const struct scanned_service *service,
			     uint64_t fast_max)
{
	const struct selector *selector = &service->selector;
	char *user = "", *limit = "";

	if (strcmp(escaped(arena, selector->value), selector->value))
		return NULL;
	if (selector->has_user)
		user = arena_printf(arena, " user=%u", selector->uid);
	if (fast_max)
		limit = arena_printf(arena, " fast-max=%" PRIu64 "M", howmany(fast_max, MIB));
	return arena_printf(arena, "tierctl set-qos %s=%s%s " SUGGESTED_CLASS "%s%s",
			    selector_key(selector->kind), quoted_for_shell(arena, selector->value),
			    user, limit, service->children ? " --children" : "");
}

static Tierd__V1__ScannedMemory *describe_kind(struct arena *arena, const struct coldness *kind)
{
	Tierd__V1__ScannedMemory *memory =
		ARENA_NEW(arena, Tierd__V1__ScannedMemory, tierd__v1__scanned_memory);

	memory->bytes = kind->total;
	memory->cold_bytes = kind->cold;
	memory->unknown_bytes = unknown_bytes(kind);
	return memory;
}

static void add_savings(Tierd__V1__ScannedService *message, struct report_row *row,
			struct tier_supply *supply)
{
	struct savings savings = savings_for(row->service, &row->verdict, supply, &row->notes);

	if (!savings_sum(&savings))
		return;

	char *command = suggest_command(row->notes.arena, row->service, savings.fast_max);

	if (command)
		message->command = command;
	else
		say(&row->notes, "no command is shown, since its name has control characters");
	message->saving_bytes = savings_sum(&savings);
	message->cache_saving_bytes = savings.dropped;
	message->swap_saving_bytes = savings.swapped;
	message->slow_saving_bytes = savings.demoted;
}

static Tierd__V1__ScannedService *describe_service(struct arena *arena, struct report_row *row,
						   struct tier_supply *supply)
{
	const struct scanned_service *service = row->service;
	Tierd__V1__ScannedService *message =
		ARENA_NEW(arena, Tierd__V1__ScannedService, tierd__v1__scanned_service);

	message->name = arena_printf(arena, "%s", selector_name(&service->selector).text);
	message->comm = escaped(arena, service->comm);
	message->cgroup = escaped(arena, service->cgroup);
	message->own_cgroup = service->owns_cgroup;
	message->processes = service->processes.count;
	message->managed = row->verdict.is_managed;
	message->memory_bytes = row->sum.total;
	message->cold_bytes = row->sum.cold;
	message->unknown_bytes = unknown_bytes(&row->sum);
	message->private_memory = describe_kind(arena, &row->verdict.kinds[MEMORY_PRIVATE]);
	message->shared_memory = describe_kind(arena, &row->verdict.kinds[MEMORY_SHARED]);
	message->page_cache = describe_kind(arena, &row->verdict.kinds[MEMORY_CACHE]);
	add_savings(message, row, supply);
	message->notes = row->notes.lines;
	message->n_notes = row->notes.n_lines;
	return message;
}

static void describe_host(Tierd__V1__ScanReport *report, struct arena *arena, const struct api *api,
			  const struct tier_supply *supply, const struct inventory *inventory)
{
	struct sentences notes = { .arena = arena };

	if (supply->demotes)
		ARENA_APPEND(arena, report, tiers, (char *)"slow node");
	if (supply->swaps)
		ARENA_APPEND(arena, report, tiers, (char *)swap_description(&api->host->swap));
	if (!report->n_tiers)
		say(&notes,
		    "private and shared memory has nowhere to go: there is no slow node, and %s; "
		    "see `tierctl doctor`",
		    supply->no_swap);
	if (api->config->dry_run)
		say(&notes, "tierd is set to `dry-run`, so it would move nothing");
	if (!supply->caller_is_admin)
		say(&notes, "only your own processes are shown");
	if (inventory->left_out)
		say(&notes, "%u processes are left out; scan a part of the host at a time",
		    inventory->left_out);
	if (inventory->services.count > MAX_LISTED_SERVICES)
		say(&notes, "only the %d services with the most cold memory are listed and counted",
		    MAX_LISTED_SERVICES);
	report->notes = notes.lines;
	report->n_notes = notes.n_lines;
}

static int coldest_first(const void *left, const void *right)
{
	const struct report_row *a = left, *b = right;

	if (a->sum.cold != b->sum.cold)
		return COMPARE(b->sum.cold, a->sum.cold);
	return COMPARE(b->sum.total, a->sum.total);
}

Tierd__V1__ScanReport *scan_report(struct arena *arena, const struct api *api,
				   const struct caller *caller, const struct inventory *inventory)
{
	Tierd__V1__ScanReport *report =
		ARENA_NEW(arena, Tierd__V1__ScanReport, tierd__v1__scan_report);
	struct tier_supply supply = tier_supply_of(api, caller);
	autovec VEC(struct report_row) rows = { 0 };

	vec_each(service, &inventory->services) {
		struct report_row row = { .service = service, .notes.arena = arena };

		row.verdict = verdict_on(service, &row.notes);
		row.sum = verdict_sum(&row.verdict);
		if (row.sum.total)
			vec_push(&rows, row);
	}
	vec_sort(&rows, coldest_first);
	for (size_t i = 0; i < MIN(rows.count, MAX_LISTED_SERVICES); i++) {
		Tierd__V1__ScannedService *service =
			describe_service(arena, &rows.items[i], &supply);

		ARENA_APPEND(arena, report, services, service);
		report->memory_bytes += service->memory_bytes;
		report->cold_bytes += service->cold_bytes;
		report->unknown_bytes += service->unknown_bytes;
		report->saving_bytes += service->saving_bytes;
	}
	describe_host(report, arena, api, &supply, inventory);
	return report;
}
