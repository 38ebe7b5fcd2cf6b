#include <inttypes.h>

#include "cli/command.h"
#include "cli/json.h"
#include "cli/quantity.h"
#include "cli/table.h"
#include "cli/view/film_print.h"
#include "cli/view/moment.h"

enum {
	TABLE_REGIONS = 32,
	BAR = 20,
	USUAL_BANDS = 24,
	MAX_BANDS = 1024
};

static int draw_over_time(struct invocation *invocation, const struct selector *selector)
{
	cleanup_with(film_free) struct film film = { .pid = selector->pid };
	uint64_t bands = flag_count(invocation, "regions", USUAL_BANDS);

	if (selector->kind != SELECT_PID)
		die("this concerns a single process: select it with pid=");
	film_record(invocation, &film, 1, flag_seconds(invocation, "duration", 0, SECONDS_PER_DAY),
		    film_columns());
	film_divide(&film, MIN(bands, MAX_BANDS));
	if (!film.nr_bands)
		die("%s",
		    *film.failure.text ? film.failure.text : "none of its memory is known yet");
	if (invocation->json)
		film_print_json(&film);
	else
		film_print(&film);
	if (*film.failure.text)
		fprintf(stderr, "tierctl: the recording ended early: %s\n", film.failure.text);
	return EXIT_SUCCESS;
}

static int run(struct invocation *invocation)
{
	Tierd__V1__GetHeatmapRequest message = TIERD__V1__GET_HEATMAP_REQUEST__INIT;
	struct table table = { .headings = ">START\t>RESIDENT\tTIER\t>IDLE\t>STALL\t" };
	struct target target;

	message.selector = parse_target(invocation, &target);
	if (flag_value(invocation, "duration"))
		return draw_over_time(invocation, &target.selector);
	message.max_regions =
		flag_count(invocation, "regions", invocation->json ? 0 : TABLE_REGIONS);

	autoreply Tierd__V1__Heatmap *map = request(invocation, "Tiering/GetHeatmap", &message.base,
						    &tierd__v1__heatmap__descriptor);

	if (invocation->json)
		return json_print_message(&map->base);
	printf("pid %u waits for memory about %.2f s each second, by %" PRIu64 " samples.\n\n",
	       map->pid, map->stall_seconds_per_second, map->samples);
	for (size_t i = 0; i < map->n_regions; i++) {
		const Tierd__V1__Region *region = map->regions[i];

		table_row(&table, "%" PRIx64 "\t%s\t%s\t%s\t%s\t%.*s", region->start,
			  format_size(region->fast_bytes + region->slow_bytes + region->swap_bytes)
				  .text,
			  ENUM_WORD(tierd__v1__tier, region->tier),
			  region->idle_bytes ? format_size(region->idle_bytes).text : "-",
			  format_percent(region->stall_share).text,
			  (int)(region->stall_share * BAR + 0.5), "####################");
	}
	table_print(&table);
	return EXIT_SUCCESS;
}

static const struct command heatmap = {
	.name = "heatmap",
	.arguments = "pid=N",
	.summary = "show where a process's stall time goes",
	.help = "Lists a managed process's memory by address, with each region's tier and its "
		"share of\n"
		"the time that the process spends waiting for memory.\n"
		"\nWith --duration it records the map and draws address against time. Each row "
		"holds an "
		"equal\n"
		"part of the memory, and ends with the tier that most of it was in last.\n"
		"\nExamples:\n"
		"  tierctl heatmap pid=1234 --regions 100\n"
		"  tierctl heatmap pid=1234 --duration 30s\n",
	.order = 31,
	.least_words = 1,
	.most_words = 1,
	.flags = { { "regions", "N", "at most this many regions; default: 32, or 2048 in JSON" },
		   { "duration", "TIME",
		     "record for this long, in 24 rows unless --regions is given" } },
	.run = run,
};
REGISTER_COMMAND(heatmap);
