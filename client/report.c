#include "client/report.h"

#include "common/cleanup.h"
#include "common/text.h"
#include "tierd/v1/shim.pb-c.h"

enum {
	/*
	 * A long report is split, so that each message stays well under the server's limit on
	 * requests.
	 */
	RANGES_PER_MESSAGE = 4096,
	/* The server keeps no more than this of a summary. */
	MAX_HEAPS = 16,
	MAX_TYPES = 256,
	MAX_WARNINGS = 8
};

/* Names are escaped here because the server refuses a message with invalid UTF-8. */
struct summary_message {
	Tierd__V1__RuntimeSummary summary;
	Tierd__V1__Heap heaps[MAX_HEAPS], *heap_list[MAX_HEAPS];
	Tierd__V1__ObjectType types[MAX_TYPES], *type_list[MAX_TYPES];
	char names[MAX_HEAPS + MAX_TYPES][128];
	char warnings[MAX_WARNINGS][400], *warning_list[MAX_WARNINGS];
};

static void fill_summary(struct summary_message *out, const struct tier_summary *in)
{
	Tierd__V1__RuntimeSummary *summary = &out->summary;
	char(*name)[128] = out->names;

	tierd__v1__runtime_summary__init(summary);
	summary->page_utilisation = in->page_utilisation;
	summary->pinned_bytes = in->pinned_bytes;
	summary->heaps = out->heap_list;
	summary->types = out->type_list;
	summary->warnings = out->warning_list;
	for (size_t i = 0; i < MIN(in->nr_heaps, MAX_HEAPS); i++) {
		Tierd__V1__Heap *heap = summary->heaps[summary->n_heaps++] = &out->heaps[i];

		tierd__v1__heap__init(heap);
		heap->name = text_escape(in->heaps[i].name, *name++, sizeof(*name));
		heap->start = in->heaps[i].start;
		heap->size_bytes = in->heaps[i].size_bytes;
		heap->object_bytes = in->heaps[i].object_bytes;
		heap->objects = in->heaps[i].objects;
		heap->page_utilisation = in->heaps[i].page_utilisation;
		heap->tier = (Tierd__V1__Tier)in->heaps[i].tier;
	}
	for (size_t i = 0; i < MIN(in->nr_types, MAX_TYPES); i++) {
		Tierd__V1__ObjectType *type = summary->types[summary->n_types++] = &out->types[i];

		tierd__v1__object_type__init(type);
		type->name = text_escape(in->types[i].name, *name++, sizeof(*name));
		type->objects = in->types[i].objects;
		type->hot_bytes = in->types[i].hot_bytes;
		type->cold_bytes = in->types[i].cold_bytes;
		type->unknown_bytes = in->types[i].unknown_bytes;
	}
	for (size_t i = 0; i < MIN(in->nr_warnings, MAX_WARNINGS); i++)
		summary->warnings[summary->n_warnings++] =
			text_escape(in->warnings[i], out->warnings[i], sizeof(out->warnings[i]));
}

static void fill_range(Tierd__V1__Range *out, const struct tier_range *in)
{
	tierd__v1__range__init(out);
	out->start = in->start;
	out->length = in->length;
	out->unknown = in->temperature < 0;
	out->temperature = CLAMP(in->temperature, 0, TIER_TEMPERATURE_MAX);
}

bool report_queue(struct channel *channel, const struct tier_range *ranges, size_t nr_ranges,
		  const struct tier_summary *summary)
{
	size_t room = CLAMP(nr_ranges, 1, RANGES_PER_MESSAGE);
	autofree Tierd__V1__Range *storage = malloc(room * sizeof(*storage));
	autofree Tierd__V1__Range **list = malloc(room * sizeof(*list));
	autofree struct summary_message *summary_message =
		summary ? malloc(sizeof(*summary_message)) : NULL;
	Tierd__V1__ShimMessage message = TIERD__V1__SHIM_MESSAGE__INIT;
	Tierd__V1__Report report = TIERD__V1__REPORT__INIT;

	if (!storage || !list || (summary && !summary_message))
		return false;
	if (summary) {
		fill_summary(summary_message, summary);
		report.summary = &summary_message->summary;
	}
	message.kind_case = TIERD__V1__SHIM_MESSAGE__KIND_REPORT;
	message.report = &report;
	report.ranges = list;
	do {
		report.n_ranges = MIN(nr_ranges, room);
		for (size_t i = 0; i < report.n_ranges; i++)
			fill_range(list[i] = &storage[i], ranges++);
		if (!channel_queue_message(channel, &message.base))
			return false;
		report.summary = NULL;
		nr_ranges -= report.n_ranges;
	} while (nr_ranges);
	return true;
}
