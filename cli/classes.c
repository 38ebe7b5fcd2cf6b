/* classes.c - the commands classes, define-class and delete-class. */
#include "cli/assignment.h"
#include "cli/json.h"
#include "cli/table.h"

static void print_classes(Tierd__V1__QosClass *const *classes, size_t count)
{
	struct table table = {
		.headings = "CLASS\t>PRIORITY\t>WEIGHT\t>DEMOTE\t>SWAP\tDROP-CACHE\tFROM\tLIMITS"
	};

	for (size_t i = 0; i < count; i++) {
		const Tierd__V1__QosClass *class = classes[i];
		struct short_text demote = { "never" }, swap = { "never" };

		for (size_t j = 0; j < class->n_tiers; j++) {
			if (class->tiers[j] == TIERD__V1__TIER__TIER_SLOW)
				demote = format_duration(class->demote_after_s);
			if (class->tiers[j] == TIERD__V1__TIER__TIER_SWAP)
				swap = format_duration(class->swap_after_s);
		}
		table_row(&table, "%s\t%u\t%g\t%s\t%s\t%s\t%s\t%s", class->name, class->priority,
			  class->weight, demote.text, swap.text,
			  class->drop_cache ? ENUM_WORD(tierd__v1__drop_cache, class->drop_cache)
					    : "-",
			  ENUM_WORD(tierd__v1__origin, class->origin),
			  format_limits(class->limits).text);
	}
	table_print(&table);
}

static int list(struct invocation *invocation)
{
	Tierd__V1__ListClassesRequest message = TIERD__V1__LIST_CLASSES_REQUEST__INIT;
	autoreply Tierd__V1__ListClassesResponse *reply =
		request(invocation, "Tiering/ListClasses", &message.base,
			&tierd__v1__list_classes_response__descriptor);

	if (invocation->json)
		return json_print_message(&reply->base);
	print_classes(reply->classes, reply->n_classes);
	return EXIT_SUCCESS;
}

static const struct command classes = {
	.name = "classes",
	.arguments = "",
	.summary = "list the QoS classes",
	.help = "DEMOTE and SWAP are how long a page must be idle before it goes to the slow tier\n"
		"or to swap, even when DRAM is not short. DROP-CACHE says whether clean, cold "
		"page\n"
		"cache may be dropped; auto means yes if the class may swap and the configuration\n"
		"has not switched swap off. PRIORITY and WEIGHT decide who gets DRAM when it is\n"
		"short; see `tierctl help define-class`.\n"
		"\nExample:\n"
		"  tierctl classes --json\n",
	.order = 20,
	.run = list,
};
REGISTER_COMMAND(classes);

static int define(struct invocation *invocation)
{
	Tierd__V1__DefineClassRequest message = TIERD__V1__DEFINE_CLASS_REQUEST__INIT;
	struct class_message class_message;
	struct qos_class class = { 0 };
	struct error error;

	if (!class_set_name(&class, invocation->words[0], &error))
		die_of_usage("%s", error.text);
	for (int i = 1; i < invocation->count; i++) {
		char key[NAME_SIZE];
		const char *value = split_word(invocation->words[i], key, &error);

		if (!value || !class_set(&class, key, value, &error))
			die_of_usage("%s", error.text);
	}
	class_to_message(&class, &class_message);
	message.qos_class = &class_message.class;
	message.qos_class->etag = flag_text(invocation, "etag");
	message.refuse_overcommit = flag_value(invocation, "no-overcommit") != NULL;

	autoreply Tierd__V1__QosClass *defined =
		request(invocation, "Tiering/DefineClass", &message.base,
			&tierd__v1__qos_class__descriptor);

	if (invocation->json)
		return json_print_message(&defined->base);
	print_classes(&defined, 1);
	return EXIT_SUCCESS;
}

static const struct command define_class = {
	.name = "define-class",
	.arguments = "NAME [SETTING...]",
	.summary = "create or replace a class",
	.help = "What is left out comes from the built-in class of that name, or else from "
		"standard.\n\n"
		"  priority=N             1 to 1000; a higher class gets DRAM for its hot pages "
		"first\n"
		"  weight=N               how much its stall time counts when services compete\n"
		"  tiers=LIST             where pages may go, out of fast,slow,swap\n"
		"  demote-after=TIME      move a page to the slow tier once it is idle this long\n"
		"  swap-after=TIME        swap a page out once it is idle this long\n"
		"  drop-cache=WHETHER     on, off or auto: drop clean, cold page cache; auto is on "
		"if\n"
		"                         tiers has swap and the configuration has not switched "
		"swap off\n"
		"  sample-interval=TIME   sample no more often than this\n"
		"  window=TIME            how often the C and Python runtimes sort hot from cold\n"
		"  promotion-target=PCT   the share of their cold data that may be used in a "
		"minute\n" LIMITS_HELP "\nExample:\n"
		"  tierctl define-class cache priority=250 tiers=fast,slow max-slowdown=3%\n",
	.order = 21,
	.least_words = 1,
	.most_words = -1,
	.flags = { ETAG_FLAG, OVERCOMMIT_FLAG },
	.run = define,
};
REGISTER_COMMAND(define_class);

static int delete_named(struct invocation *invocation)
{
	Tierd__V1__DeleteClassRequest message = TIERD__V1__DELETE_CLASS_REQUEST__INIT;
	struct qos_class class;
	struct error error;

	if (!class_set_name(&class, invocation->words[0], &error))
		die_of_usage("%s", error.text);
	message.name = class.name;
	message.etag = flag_text(invocation, "etag");

	autoreply Tierd__V1__DeleteClassResponse *reply =
		request(invocation, "Tiering/DeleteClass", &message.base,
			&tierd__v1__delete_class_response__descriptor);

	if (invocation->json)
		return json_print_message(&reply->base);
	printf("class %s %s\n", class.name, reply->existed ? "is deleted" : "did not exist");
	return EXIT_SUCCESS;
}

static const struct command delete_class = {
	.name = "delete-class",
	.arguments = "NAME",
	.summary = "undo define-class",
	.help = "A built-in or configured class that it had replaced applies again.\n"
		"\nExample:\n"
		"  tierctl delete-class cache\n",
	.order = 22,
	.least_words = 1,
	.most_words = 1,
	.flags = { ETAG_FLAG },
	.run = delete_named,
};
REGISTER_COMMAND(delete_class);
