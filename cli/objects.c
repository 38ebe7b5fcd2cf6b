#include <inttypes.h>

#include "cli/fetch.h"
#include "cli/json.h"
#include "cli/table.h"

enum {
	DEFAULT_TYPES = 20
};

static const Tierd__V1__RuntimeSummary no_summary = TIERD__V1__RUNTIME_SUMMARY__INIT;

static struct short_text size_or_dash(uint64_t bytes)
{
	return bytes ? format_size(bytes) : (struct short_text){ "-" };
}

static void add_row(struct table *table, const Tierd__V1__ObjectType *type)
{
	uint64_t known = type->hot_bytes + type->cold_bytes;
	char objects[24] = "-";

	if (type->objects)
		snprintf(objects, sizeof(objects), "%" PRIu64, type->objects);
	table_row(table, "%s\t%s\t%s\t%s\t%s\t%s", type->name, objects,
		  size_or_dash(type->hot_bytes).text, size_or_dash(type->cold_bytes).text,
		  size_or_dash(type->unknown_bytes).text,
		  known ? format_percent((double)type->hot_bytes / known).text : "-");
}

static void add_to(Tierd__V1__ObjectType *sum, const Tierd__V1__ObjectType *type)
{
	sum->objects += type->objects;
	sum->hot_bytes += type->hot_bytes;
	sum->cold_bytes += type->cold_bytes;
	sum->unknown_bytes += type->unknown_bytes;
}

static uint64_t size_of(const Tierd__V1__ObjectType *type)
{
	return type->hot_bytes + type->cold_bytes + type->unknown_bytes;
}

static int largest_first(const void *a, const void *b)
{
	return COMPARE(size_of(*(Tierd__V1__ObjectType *const *)b),
		       size_of(*(Tierd__V1__ObjectType *const *)a));
}

static void print_types(const Tierd__V1__RuntimeSummary *summary, size_t max_types)
{
	struct table table = { .headings = "TYPE\t>OBJECTS\t>HOT\t>COLD\t>UNKNOWN\t>HOT SHARE" };
	char label[48];
	Tierd__V1__ObjectType rest = { .name = label }, total = { .name = "total" };

	for (size_t i = 0; i < summary->n_types; i++) {
		if (i < max_types)
			add_row(&table, summary->types[i]);
		else
			add_to(&rest, summary->types[i]);
		add_to(&total, summary->types[i]);
	}
	if (summary->n_types > max_types) {
		snprintf(label, sizeof(label), "(%zu more)", summary->n_types - max_types);
		add_row(&table, &rest);
	}
	add_row(&table, &total);
	table_print(&table);
}

/* The C runtime knows no types, and reports in their place where objects were pinned. */
static void print_pins(const Tierd__V1__Workload *workload,
		       const Tierd__V1__RuntimeSummary *summary, size_t max_types)
{
	struct table table = { .headings = "PINNED BY\t>OBJECTS\t>SIZE" };
	uint64_t all_bytes = 0;

	for (size_t i = 0; i < summary->n_heaps; i++)
		all_bytes += summary->heaps[i]->object_bytes;
	printf("pid %u (%s) has %s of objects, of which %s are pinned.\n", workload->pid,
	       workload->shim->runtime, format_size(all_bytes).text,
	       format_size(summary->pinned_bytes).text);
	if (!summary->n_types)
		return;
	putchar('\n');
	for (size_t i = 0; i < MIN(summary->n_types, max_types); i++)
		table_row(&table, "%s\t%" PRIu64 "\t%s", summary->types[i]->name,
			  summary->types[i]->objects, format_size(size_of(summary->types[i])).text);
	table_print(&table);
}

static void print_json(const Tierd__V1__Workload *workload,
		       const Tierd__V1__RuntimeSummary *summary)
{
	json_t *report = json_pack("{sI ss}", "pid", (json_int_t)workload->pid, "runtime",
				   workload->shim->runtime);

	json_object_update_new(report, json_from_message(&summary->base));
	json_print(report);
}

static int run(struct invocation *invocation)
{
	size_t max_types = flag_count(invocation, "types", DEFAULT_TYPES);
	struct target target;
	Tierd__V1__Selector *selector = parse_target(invocation, &target);

	if (target.selector.kind != SELECT_PID)
		die_of_usage("objects takes one process, as pid=N");

	autoreply Tierd__V1__Status *status = fetch_status(invocation, selector);
	const Tierd__V1__Workload *workload = status->n_workloads ? status->workloads[0] : NULL;

	if (!workload || !workload->shim)
		die("pid %d has no shim that reports its objects; run it with 'python -m tierd'",
		    target.selector.pid);

	const Tierd__V1__RuntimeSummary *summary = workload->shim->summary ?: &no_summary;

	if (summary->n_types > 1)
		qsort(summary->types, summary->n_types, sizeof(*summary->types), largest_first);
	if (invocation->json) {
		print_json(workload, summary);
		return EXIT_SUCCESS;
	}
	if (summary->n_heaps) {
		print_pins(workload, summary, max_types);
	} else if (summary->n_types) {
		printf("pid %u (%s), by the temperature of the pages that its objects lie on:\n\n",
		       workload->pid, workload->shim->runtime);
		print_types(summary, max_types);
	} else {
		printf("pid %u (%s) has reported no types so far.\n", workload->pid,
		       workload->shim->runtime);
	}
	for (size_t i = 0; i < summary->n_warnings; i++)
		printf("\nWarning: %s.\n", summary->warnings[i]);
	return EXIT_SUCCESS;
}

static const struct command objects = {
	.name = "objects",
	.arguments = "pid=N",
	.summary = "show a Python program's bytes by type, or what pins a C program's",
	.help = "For a program that runs with the tierd module. Warns if its hot objects are too\n"
		"scattered for moving pages to help. For a program on libtierobj, it shows how "
		"many\n"
		"bytes are pinned, and by which lines of the source.\n"
		"\nExample:\n"
		"  tierctl objects pid=1234 --types 50\n",
	.order = 35,
	.least_words = 1,
	.most_words = 1,
	.flags = { { "types", "N", "list this many types; default: 20, and all in JSON" } },
	.run = run,
};
REGISTER_COMMAND(objects);
