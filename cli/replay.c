/*
 * replay.c - `tierctl replay`: runs policies over a trace on a simulated machine
 * (replay/machine.h), beside static placements that are chosen with hindsight (replay/hindsight.h).
 */
#include <inttypes.h>
#include <math.h>

#include "cli/json.h"
#include "cli/quantity.h"
#include "cli/replay/hindsight.h"
#include "cli/table.h"

enum {
	DAY_S = 86400,
	/* Below these, the table ends with a caution. They change no result. */
	MIN_SAMPLES_PER_PAGE = 10,
	MIN_ROUNDS = 5,
};

#define DEFAULT_RATIOS "1:2,1:1,2:1"
#define DEFAULT_RATE (256 * MIB)

/* How much of the footprint is fast. */
struct share {
	struct short_text name;
	double fraction;
};

typedef VEC(struct share) share_list;
typedef VEC(const char *) name_list;

struct report {
	struct table table;
	json_t *results;
};

static struct share parse_ratio(const char *text)
{
	autofree char *copy = xstrdup(text);
	char *second = copy, *first = strsep(&second, ":");
	struct share share;
	double fast, slow;

	if (!second || !parse_number(first, &fast) || !parse_number(second, &slow) || fast < 0 ||
	    slow < 0 || fast + slow <= 0)
		die_of_usage("--ratio must be FAST:SLOW, such as 1:2, not '%s'", text);
	snprintf(share.name.text, sizeof(share.name.text), "%g:%g", fast, slow);
	share.fraction = fast / (fast + slow);
	return share;
}

static bool has_ratios(const struct invocation *invocation)
{
	if (flag_value(invocation, "ratio"))
		return true;
	return !flag_value(invocation, "fast") && !flag_value(invocation, "max-slowdown");
}

static const char *ratio_list(const struct invocation *invocation)
{
	if (flag_value(invocation, "ratio"))
		return flag_value(invocation, "ratio");
	/* A size or a budget makes one run, in which all the memory could otherwise be fast. */
	return has_ratios(invocation) ? DEFAULT_RATIOS : "1:0";
}

static share_list parse_ratios(const struct invocation *invocation)
{
	autofree char *text = xstrdup(ratio_list(invocation));
	share_list shares = { 0 };

	if (flag_value(invocation, "fast") && flag_value(invocation, "ratio"))
		die_of_usage("give --fast or --ratio, not both");
	for (char *rest = text, *ratio; (ratio = strsep(&rest, ","));)
		vec_push(&shares, parse_ratio(ratio));
	return shares;
}

static int alphabetical(const void *a, const void *b)
{
	return strcmp(*(const char *const *)a, *(const char *const *)b);
}

static name_list parse_policies(const struct invocation *invocation)
{
	name_list names = { 0 };
	struct error error;

	for (int i = 1; i < invocation->count; i++) {
		if (!policy_check(invocation->words[i], error.text, sizeof(error.text)))
			die_of_usage("%s", error.text);
		vec_push(&names, invocation->words[i]);
	}
	if (!names.count) {
		registry_each(policy, tierd_policies)
			vec_push(&names, (*policy)->name);
		vec_sort(&names, alphabetical);
	}
	return names;
}

static struct machine parse_machine(const struct invocation *invocation)
{
	const char *budget = flag_value(invocation, "max-slowdown"),
		   *move = flag_value(invocation, "move-cost");
	struct machine machine = { .costs = DEFAULT_COSTS };
	struct costs *costs = &machine.costs;
	double move_s = costs->move_ns / 1e9;

	costs->fast_ns = flag_latency_ns(invocation, "fast-latency", costs->fast_ns);
	costs->slow_ns = flag_latency_ns(invocation, "slow-latency", costs->slow_ns);
	if (costs->slow_ns <= costs->fast_ns)
		die_of_usage("the slow tier's latency, %g ns, must be above the fast tier's, %g ns",
			     costs->slow_ns, costs->fast_ns);
	if (move)
		move_s = flag_seconds(invocation, "move-cost", move_s, 1);
	costs->move_ns = move_s * 1e9;
	machine.moves_per_round = flag_bytes(invocation, "rate", DEFAULT_RATE) / PAGE_BYTES;
	if (budget && (!parse_percent(budget, &machine.max_slowdown) || machine.max_slowdown <= 0))
		die_of_usage("--max-slowdown must be %s, not '%s'", PERCENT_HINT, budget);
	return machine;
}

static void add_result(struct report *report, const struct machine *machine, const char *ratio,
		       const char *placement, struct outcome outcome)
{
	struct short_text limit = format_size(machine->fast_pages * PAGE_BYTES);
	uint64_t used = llround(outcome.settled_fast_pages) * PAGE_BYTES;

	table_row(&report->table, "%s\t%s\t%.1f%%\t%.1f%%\t%s\t%" PRIu64 "\t%" PRIu64,
		  ratio ?: limit.text, placement, outcome.slowdown * 100,
		  outcome.settled_slowdown * 100, format_size(used).text, outcome.promoted,
		  outcome.demoted);
	json_array_append_new(
		report->results,
		json_pack("{ss? sI ss sf sf sI sI sI}", "ratio", ratio, "fast_limit_bytes",
			  (json_int_t)machine->fast_pages * PAGE_BYTES, "placement", placement,
			  "slowdown", outcome.slowdown, "settled_slowdown",
			  outcome.settled_slowdown, "settled_fast_bytes", (json_int_t)used,
			  "promoted_pages", (json_int_t)outcome.promoted, "demoted_pages",
			  (json_int_t)outcome.demoted));
}

static void compare(struct report *report, const struct machine *machine, const char *ratio,
		    const struct hindsight *hindsight, const name_list *policies)
{
	const struct trace *trace = hindsight->trace;

	add_result(report, machine, ratio, "first-touch", machine_run(machine, trace, NULL));
	add_result(report, machine, ratio, "best-static", best_static(machine, hindsight));
	if (machine->max_slowdown <= 0)
		add_result(report, machine, ratio, "profiled-static",
			   profiled_static(machine, hindsight));
	vec_each(name, policies) {
		struct policy_instance policy;
		struct error error;

		if (!policy_start(&policy, *name, error.text, sizeof(error.text)))
			die("%s", error.text);
		add_result(report, machine, ratio, *name, machine_run(machine, trace, &policy));
		policy_stop(&policy);
	}
}

static void print_json(struct report *report, const struct machine *machine,
		       const struct trace *trace, uint64_t footprint)
{
	json_print(json_pack("{ss sI sI sI sf sf sI sf sf sf sO}", "format", trace->format,
			     "samples", (json_int_t)trace->samples.count, "lost_samples",
			     (json_int_t)trace->lost, "throttled", (json_int_t)trace->throttled,
			     "seconds", trace->seconds, "stalled_fraction",
			     trace_stall_ns(trace) / 1e9 / trace->busy_s, "footprint_bytes",
			     (json_int_t)footprint * PAGE_BYTES, "fast_latency_ns",
			     machine->costs.fast_ns, "slow_latency_ns", machine->costs.slow_ns,
			     "move_cost_ns", machine->costs.move_ns, "results", report->results));
	vec_each(cell, &report->table.cells)
		free(*cell);
	vec_free(&report->table.cells);
}

static void print_table(struct report *report, const struct machine *machine,
			const struct trace *trace, uint64_t footprint)
{
	printf("%zu samples", trace->samples.count);
	if (trace->pid)
		printf(" of pid %u", trace->pid);
	printf(" over %s and %s; %s of its time is stalled on memory.\n",
	       format_duration(trace->seconds).text, format_size(footprint * PAGE_BYTES).text,
	       format_percent(trace_stall_ns(trace) / 1e9 / trace->busy_s).text);
	printf("Simulated at %g ns and %g ns, and %g us to move a page.\n\n",
	       machine->costs.fast_ns, machine->costs.slow_ns, machine->costs.move_ns / 1e3);
	table_print(&report->table);
	printf("\nSETTLED and DRAM are of the second half. Moves are in pages.\n");
	if (trace->lost)
		printf("%" PRIu64 " more samples were lost while recording.\n", trace->lost);
	if (trace_stall_ns(trace) <= 0)
		printf("Every sampled load hit a cache, so no placement makes a difference.\n");
	else if (trace->seconds < MIN_ROUNDS)
		printf("Policies act once a second, so this trace is too short: try --stretch "
		       "60s.\n");
	if (trace->samples.count < MIN_SAMPLES_PER_PAGE * footprint)
		printf("With so few samples to a page, best-static fits their noise.\n");
}

static int run(struct invocation *invocation)
{
	struct machine machine = parse_machine(invocation);
	autovec share_list shares = parse_ratios(invocation);
	autovec name_list policies = parse_policies(invocation);
	struct trace_options options = { machine.costs.fast_ns, flag_count(invocation, "pid", 0) };
	double stretch_s = flag_seconds(invocation, "stretch", 0, DAY_S);
	uint64_t fast_bytes = flag_bytes(invocation, "fast", 0);
	struct trace trace;
	struct error error;

	if (!trace_load(&trace, invocation->words[0], &options, &error))
		die("%s", error.text);
	if (stretch_s > 0)
		trace_stretch(&trace, stretch_s);

	struct hindsight hindsight = hindsight_of(&trace);
	uint64_t footprint = hindsight.footprint;
	struct report report = {
		.table.headings =
			"FAST\tPLACEMENT\t>SLOWDOWN\t>SETTLED\t>DRAM\t>PROMOTED\t>DEMOTED",
		.results = json_array(),
	};

	vec_each(share, &shares) {
		machine.fast_pages = fast_bytes ? fast_bytes / PAGE_BYTES
						: (uint64_t)llround(footprint * share->fraction);
		compare(&report, &machine, has_ratios(invocation) ? share->name.text : NULL,
			&hindsight, &policies);
	}
	if (invocation->json)
		print_json(&report, &machine, &trace, footprint);
	else
		print_table(&report, &machine, &trace, footprint);
	json_decref(report.results);
	vec_free(&hindsight.pages);
	trace_free(&trace);
	return EXIT_SUCCESS;
}

static const struct command replay = {
	.name = "replay",
	.arguments = "FILE [POLICY...]",
	.summary = "compare policies on a trace, with no server",
	.help = "Runs the server's own policy code, every policy unless some are named, over a\n"
		"file from `tierctl record`, a perf.data with data addresses or a Ramulator CPU\n"
		"trace. It may be compressed with gzip, xz or zstd; - is standard input.\n"
		"The slowdowns are simulated, and include the cost of the moves.\n"
		"\nExamples:\n"
		"  tierctl replay redis.rec\n"
		"  tierctl replay perf.data payoff pact:cooling=0.5 --ratio 1:4 --slow-latency "
		"250ns\n"
		"  tierctl replay redis.rec payoff --max-slowdown 3%\n",
	.order = 42,
	.least_words = 1,
	.most_words = -1,
	.flags = { { "ratio", "LIST", "fast:slow shares of the memory; default: " DEFAULT_RATIOS },
		   { "fast", "SIZE", "the size of the fast tier, instead of a ratio" },
		   { "max-slowdown", "PERCENT", "use the least DRAM that holds this budget" },
		   { "fast-latency", "TIME", "default: 90ns" },
		   { "slow-latency", "TIME", "default: 190ns" },
		   { "move-cost", "TIME", "to move one page; default: 4us" },
		   { "rate", "SIZE", "the most to move in a second; default: 256M" },
		   { "stretch", "TIME", "take the trace as a sample of a run this long" },
		   { "pid", "N", "which process of a perf.data; default: the most sampled" } },
	.run = run,
};
REGISTER_COMMAND(replay);
