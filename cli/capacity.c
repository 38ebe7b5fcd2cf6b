#include "cli/command.h"
#include "cli/json.h"
#include "cli/table.h"
#include "tierd/v1/fleet.pb-c.h"

static int run(struct invocation *invocation)
{
	Tierd__V1__GetCapacityRequest message = TIERD__V1__GET_CAPACITY_REQUEST__INIT;
	autoreply Tierd__V1__Capacity *reply = request(
		invocation, "Fleet/GetCapacity", &message.base, &tierd__v1__capacity__descriptor);
	struct table table = { .headings = "TIER\t>CAPACITY\t>RESERVED\t>USED\t>AVAILABLE\t"
					   ">RECLAIMABLE\t>COMMITTED\t>HEADROOM" };

	if (invocation->json)
		return json_print_message(&reply->base);
	for (size_t i = 0; i < reply->n_tiers; i++) {
		const Tierd__V1__TierCapacity *tier = reply->tiers[i];

		table_row(&table, "%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s",
			  ENUM_WORD(tierd__v1__tier, tier->tier),
			  format_size(tier->capacity_bytes).text,
			  format_size(tier->reserved_bytes).text,
			  format_size(tier->used_bytes).text,
			  format_size(tier->available_bytes).text,
			  format_size(tier->reclaimable_bytes).text,
			  format_size(tier->committed_bytes).text,
			  format_size(tier->headroom_bytes).text);
	}
	table_print(&table);
	return EXIT_SUCCESS;
}

static const struct command capacity_command = {
	.name = "capacity",
	.arguments = "",
	.summary = "show how much more fits in each tier",
	.help = "HEADROOM is how much more memory could be placed in the tier. It is AVAILABLE\n"
		"(free now) plus RECLAIMABLE (what tierd could move out without breaking a limit)\n"
		"minus COMMITTED (promised to services but not yet in use). RESERVED is the sum\n"
		"of all fast-min.\n"
		"\nExample:\n"
		"  tierctl capacity --json\n",
	.order = 36,
	.run = run,
};
REGISTER_COMMAND(capacity_command);
