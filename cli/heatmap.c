#include <inttypes.h>

#include "cli/command.h"
#include "cli/json.h"
#include "cli/table.h"

enum {
	TABLE_REGIONS = 32,
	BAR = 20
};

static int run(struct invocation *invocation)
{
	Tierd__V1__GetHeatmapRequest message = TIERD__V1__GET_HEATMAP_REQUEST__INIT;
	struct table table = { .headings = ">START\t>RESIDENT\tTIER\t>IDLE\t>STALL\t" };
	struct target target;

	message.selector = parse_target(invocation, &target);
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
		"\nExample:\n"
		"  tierctl heatmap pid=1234 --regions 100\n",
	.order = 31,
	.least_words = 1,
	.most_words = 1,
	.flags = { { "regions", "N", "at most this many regions; default: 32, or 2048 in JSON" } },
	.run = run,
};
REGISTER_COMMAND(heatmap);
