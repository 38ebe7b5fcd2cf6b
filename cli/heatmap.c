#include <inttypes.h>

#include "cli/fetch.h"
#include "cli/json.h"
#include "cli/quantity.h"
#include "cli/table.h"
#include "cli/timelines.h"
#include "cli/view/moment.h"
#include "cli/view/timeline_print.h"

/* The defaults are what fits on a screen. */
enum {
	DEFAULT_REGIONS = 32,
	DEFAULT_BANDS = 24,
	MAX_BANDS = 1024,
	MAX_LISTED_MAPPINGS = 8,
	/* In the map by which memory is assigned to mappings: the most that the server gives. */
	DETAILED_REGIONS = 16384,
};

/* A small mapping is listed all the same if it has this share of the stall time. */
#define NOTABLE_STALL_SHARE 0.01

#define BAR "####################"

static int bar_length(double share)
{
	return (int)(share * strlen(BAR) + 0.5);
}

static struct short_text size_or_dash(double bytes)
{
	return bytes >= 1 ? format_size(bytes) : (struct short_text){ "-" };
}

static void add_mapping_row(struct table *table, const struct slice *sum)
{
	table_row(table, "%s\t%s\t%s\t%s\t%s\t%s\t%.*s", sum->name,
		  size_or_dash(sum->fast_bytes).text, size_or_dash(sum->slow_bytes).text,
		  size_or_dash(sum->swap_bytes).text, size_or_dash(sum->idle_bytes).text,
		  format_percent(sum->stall_share).text, bar_length(sum->stall_share), BAR);
}

static void print_mappings(const slice_list *slices)
{
	struct table table = { .headings = "MAPPING\t>FAST\t>SLOW\t>SWAP\t>IDLE\t>STALL\t" };
	autovec slice_list sums = sum_by_name(slices, 0, UINT64_MAX);
	struct slice rest = { .name = "(all others)" };

	for (size_t i = 0; i < sums.count; i++) {
		if (i < MAX_LISTED_MAPPINGS || sums.items[i].stall_share >= NOTABLE_STALL_SHARE)
			add_mapping_row(&table, &sums.items[i]);
		else
			slice_add_share(&rest, &sums.items[i], 1);
	}
	if (BYTES_IN_ALL_TIERS(&rest) > 0)
		add_mapping_row(&table, &rest);
	table_print_section(&table);
}

static void print_regions(const Tierd__V1__Heatmap *map, const slice_list *slices)
{
	struct table table = { .headings = ">START\tMAPPING\t>SIZE\tTIER\t>IDLE\t>STALL\t" };

	for (size_t i = 0; i < map->n_regions; i++) {
		const Tierd__V1__Region *region = map->regions[i];
		autofree char *name = name_of_range(slices, region->start, region->end);

		table_row(&table, "%" PRIx64 "\t%s\t%s\t%s\t%s\t%s\t%.*s", region->start, name,
			  format_size(BYTES_IN_ALL_TIERS(region)).text,
			  ENUM_WORD(tierd__v1__tier, region->tier),
			  size_or_dash(region->idle_bytes).text,
			  format_percent(region->stall_share).text, bar_length(region->stall_share),
			  BAR);
	}
	table_print_section(&table);
}

static json_t *present_as_json(const Tierd__V1__Heatmap *map, const slice_list *slices)
{
	json_t *json = json_from_message(&map->base);

	for (size_t i = 0; i < map->n_regions; i++) {
		autofree char *name =
			name_of_range(slices, map->regions[i]->start, map->regions[i]->end);

		json_object_set_new(json_array_get(json_object_get(json, "regions"), i), "mapping",
				    json_string(name));
	}
	return json;
}

/* Like show_timeline(), it either prints text or appends to `json`. */
static void show_present(struct invocation *invocation, struct timeline *timeline, json_t *json)
{
	Tierd__V1__GetHeatmapRequest message = TIERD__V1__GET_HEATMAP_REQUEST__INIT;
	Tierd__V1__Selector selector = pid_selector(timeline->pid);

	message.selector = &selector;
	message.max_regions = flag_count(invocation, "regions", json ? 0 : DEFAULT_REGIONS);

	autoreply Tierd__V1__Heatmap *map = request(invocation, "Tiering/GetHeatmap", &message.base,
						    &tierd__v1__heatmap__descriptor);
	autovec slice_list slices =
		slice_heatmap(timeline->frames.items[0].map, &timeline->mappings);

	if (json) {
		json_array_append_new(json, present_as_json(map, &slices));
		return;
	}
	if (map->samples)
		printf("pid %u waits for memory about %.2f s each second, by %" PRIu64
		       " samples.\n",
		       map->pid, map->stall_seconds_per_second, map->samples);
	else
		printf("pid %u has no samples yet. If it is busy, ask again in a few seconds.\n",
		       map->pid);
	print_mappings(&slices);
	print_regions(map, &slices);
}

static json_t *frame_as_json(const struct timeline *timeline, size_t frame)
{
	json_t *cells = json_array();

	for (size_t band = 0; band < timeline->bands.count; band++) {
		const struct timeline_cell *cell = timeline_cell(timeline, frame, band);

		json_array_append_new(cells, json_pack("{sfsIsIsI}", "stall_seconds_per_second",
						       cell->stall, "fast_bytes",
						       (json_int_t)cell->fast_bytes, "slow_bytes",
						       (json_int_t)cell->slow_bytes, "swap_bytes",
						       (json_int_t)cell->swap_bytes));
	}
	return json_pack("{sIso}", "time_unix_ms",
			 (json_int_t)timeline->frames.items[frame].time_unix_ms, "bands", cells);
}

static json_t *timeline_as_json(const struct timeline *timeline)
{
	json_t *bands = json_array(), *frames = json_array();

	vec_each(band, &timeline->bands)
		json_array_append_new(bands,
				      json_pack("{sIsIss}", "start", (json_int_t)band->start, "end",
						(json_int_t)band->end, "mapping", band->name));
	for (size_t frame = 0; frame < timeline->frames.count; frame++)
		json_array_append_new(frames, frame_as_json(timeline, frame));
	return json_pack("{sisoso}", "pid", (int)timeline->pid, "bands", bands, "frames", frames);
}

/* False if there is nothing to show. */
static bool show_timeline(struct invocation *invocation, struct timeline *timeline, json_t *json)
{
	timeline_divide(timeline, MIN(flag_count(invocation, "regions", DEFAULT_BANDS), MAX_BANDS));
	if (!timeline->bands.count)
		return false;
	if (json)
		json_array_append_new(json, timeline_as_json(timeline));
	else
		timeline_print(timeline);
	if (*timeline->failure.text)
		fprintf(stderr, "tierctl: the recording ended early: %s\n", timeline->failure.text);
	return true;
}

static bool show(struct invocation *invocation, struct timeline *timeline, json_t *json)
{
	if (flag_value(invocation, "duration"))
		return show_timeline(invocation, timeline, json);
	show_present(invocation, timeline, json);
	return true;
}

/* Returns how many processes the selector has in all. */
static size_t choose_processes(struct invocation *invocation, struct target *target,
			       timeline_list *timelines)
{
	if (target->selector.kind == SELECT_PID) {
		vec_push(timelines, (struct timeline){ .pid = target->selector.pid });
		return 1;
	}

	autoreply Tierd__V1__Status *status = fetch_matching_status(invocation, &target->message);
	autoservices service_views services = list_services(status);

	vec_each(service, &services)
		timelines_add(timelines, service,
			      flag_value(invocation, "processes") ? SIZE_MAX : CANDIDATE_PROCESSES);
	if (!timelines->count)
		die_of_status(TIER_NOT_FOUND,
			      "%s matches no managed process; `tierctl explain` with it says why",
			      selector_name(&target->selector).text);
	return status->n_workloads;
}

static void show_each(struct invocation *invocation, timeline_list *timelines, json_t *json)
{
	vec_each(timeline, timelines) {
		if (!json && timeline > timelines->items)
			putchar('\n');
		if (!timeline->frames.count || !show(invocation, timeline, json))
			fprintf(stderr, "tierctl: pid %u is left out: %s\n", timeline->pid,
				timeline_failure(timeline));
	}
}

static int run(struct invocation *invocation)
{
	double seconds = flag_seconds(invocation, "duration", 0, SECONDS_PER_DAY);
	autotimelines timeline_list timelines = { 0 };
	struct target target;

	parse_target(invocation, &target);
	/* A mistake in the flag should not come to light only after the recording. */
	flag_count(invocation, "regions", 0);

	size_t processes = choose_processes(invocation, &target, &timelines);

	if (seconds > 0)
		timelines_record(invocation, &timelines, seconds, timeline_columns());
	else
		vec_each(timeline, &timelines)
			timeline_take_frame(invocation, timeline, DETAILED_REGIONS);

	struct timeline *busiest = timelines.items;

	vec_each(timeline, &timelines)
		busiest = busier_timeline(busiest, timeline);
	if (!busiest->frames.count && invocation->status)
		die_of_status(invocation->status, "%s", timeline_failure(busiest));

	json_t *json = invocation->json ? json_array() : NULL;

	if (flag_value(invocation, "processes")) {
		show_each(invocation, &timelines, json);
		if (json)
			json_print(json_pack("{so}", "heatmaps", json));
		return EXIT_SUCCESS;
	}
	if (!json && processes > 1)
		printf("This is one of %zu processes. --processes shows them all.\n", processes);
	if (!show(invocation, busiest, json))
		die("%s", timeline_failure(busiest));
	if (json)
		json_print(json_incref(json_array_get(json, 0)));
	json_decref(json);
	return EXIT_SUCCESS;
}

static const struct command heatmap = {
	.name = "heatmap",
	.arguments = "SELECTOR",
	.summary = "show which mappings are hot, and which tier they are in",
	.help = "Lists a managed process's memory by mapping, such as [heap] or a file, and then\n"
		"by address. STALL is each part's share of the time that the process waits for\n"
		"memory, estimated from samples. IDLE is memory that is known to be unused. Of a\n"
		"service, it shows the busiest of its four largest processes. Only those who\n"
		"could ptrace a process may see its map.\n"
		"\nWith --duration it records the map and draws address against time. A brighter\n"
		"cell stands for more stall time. Each row ends with the tier that most of it was\n"
		"in at the end.\n"
		"\nExamples:\n"
		"  tierctl heatmap unit=postgresql\n"
		"  tierctl heatmap pid=1234 --duration 30s\n",
	.order = 31,
	.least_words = 1,
	.most_words = 1,
	.flags = { { "regions", "N", "at most this many regions; default: 32, or 2048 in JSON" },
		   { "duration", "TIME",
		     "record for this long, in 24 rows unless --regions is given" },
		   { "processes", NULL, "show each of the selected processes" } },
	.run = run,
};
REGISTER_COMMAND(heatmap);
