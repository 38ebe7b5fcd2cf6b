/* advise.c - `tierctl advise`: a chart of the predicted slowdown for each amount of DRAM. */
#include <inttypes.h>
#include <math.h>

#include "cli/json.h"
#include "cli/quantity.h"
#include "cli/table.h"
#include "cli/view/slowdown.h"
#include "tierd/v1/analysis.pb-c.h"

enum {
	CHART_WIDTH = 36,
	DEFAULT_OBSERVE_S = 8,
	MAX_OBSERVE_S = 3600,
	POLL_US = 250000,
};

/* A process that has only just come under management is watched for a while first. */
static Tierd__V1__Advice *await_advice(struct invocation *invocation, struct target *target)
{
	Tierd__V1__AdviseRequest message = TIERD__V1__ADVISE_REQUEST__INIT;
	double observe_s = flag_seconds(invocation, "observe", DEFAULT_OBSERVE_S, MAX_OBSERVE_S);

	message.selector = parse_target(invocation, target);
	message.cache_bytes = flag_bytes(invocation, "cache", 0);
	message.slow_latency_ns = flag_latency_ns(invocation, "slow-latency", 0);
	for (bool first = true;; first = false) {
		autoreply Tierd__V1__Advice *advice =
			request(invocation, "Analysis/Advise", &message.base,
				&tierd__v1__advice__descriptor);

		if (advice->observed_seconds >= observe_s)
			return take_pointer(advice);
		if (first && isatty(STDERR_FILENO))
			fprintf(stderr, "Watching it for %.0f s more...\n",
				ceil(observe_s - advice->observed_seconds));
		usleep(POLL_US);
	}
}

/* The bar is solid up to the prediction, and dashed up to the high end of its range. */
static void add_row(struct table *table, const Tierd__V1__Advice *advice,
		    const Tierd__V1__AdvicePoint *point)
{
	double scale = CHART_WIDTH / fmax(advice->points[0]->high, 1e-9);
	long likely = lround(point->slowdown * scale), possible = lround(point->high * scale);
	char bar[CHART_WIDTH + 1] = "";

	for (long i = 0; i < MIN(possible, CHART_WIDTH); i++)
		bar[i] = i < likely ? '#' : '-';
	table_row(table, "%s\t%.0f%%\t%.1f%%\t%s\t%s", format_size(point->fast_bytes).text,
		  100.0 * point->fast_bytes / MAX(advice->resident_bytes, 1), point->slowdown * 100,
		  format_range(point->low, point->high).text, bar);
}

/* A server of the first release sends no name. */
static char *name_of(const Tierd__V1__Advice *advice, const struct target *target)
{
	if (*advice->name)
		return xstrdup(advice->name);
	if (advice->pid)
		return xasprintf("pid %u", advice->pid);
	return xstrdup(selector_name(&target->selector).text);
}

static void print_budgets(const Tierd__V1__Advice *advice)
{
	for (size_t i = 0; i < advice->n_budgets; i++) {
		const Tierd__V1__AdvicePoint *point = advice->budgets[i];

		printf("%s of DRAM would slow it by about %.1f%%, and perhaps %.1f%%.\n",
		       format_size(point->fast_bytes).text, point->slowdown * 100,
		       point->high * 100);
		/* Larger budgets would need no DRAM either. */
		if (!point->fast_bytes)
			return;
	}
}

static int run(struct invocation *invocation)
{
	struct target target;
	autoreply Tierd__V1__Advice *advice = await_advice(invocation, &target);
	autofree char *name = name_of(advice, &target);
	struct table table = { .headings = ">DRAM\t>SHARE\t>SLOWDOWN\t>RANGE\t" };

	if (!advice->n_points)
		die("cannot tell: %s gave no samples with an address in %s; if it was idle, ask "
		    "again while it is under load",
		    name, format_duration(advice->observed_seconds).text);
	if (invocation->json)
		return json_print_message(&advice->base);
	printf("%s holds %s. Predicted slowdown with its costliest pages in DRAM (%.0f ns)\n"
	       "and the rest at %.0f ns, with a cache of %s, from %" PRIu64 " %s samples:\n\n",
	       name, format_size(advice->resident_bytes).text, advice->fast_latency_ns,
	       advice->slow_latency_ns, format_size(advice->cache_bytes).text, advice->samples,
	       advice->source);
	for (size_t i = 0; i < advice->n_points; i += 2)
		add_row(&table, advice, advice->points[i]);
	table_print(&table);
	putchar('\n');
	for (size_t i = 0; i < advice->n_caveats; i++)
		printf("Note: %s.\n", advice->caveats[i]);
	if (advice->inconclusive)
		puts("tierd cannot tell how much DRAM it needs. Go by the range alone.");
	else
		print_budgets(advice);
	return EXIT_SUCCESS;
}

static const struct command advise = {
	.name = "advise",
	.arguments = "SELECTOR",
	.summary = "predict the slowdown for each amount of DRAM",
	.help = "Predicts what a slow tier would cost a managed process or service. The machine\n"
		"need not have one. pid= means that process, and any other selector its service.\n"
		"\nExamples:\n"
		"  tierctl set-qos pid=1234 standard\n"
		"  tierctl advise pid=1234 --slow-latency 250ns\n"
		"  tierctl advise unit=postgresql --cache 96M\n",
	.order = 40,
	.least_words = 1,
	.most_words = 1,
	.flags = { { "slow-latency", "TIME",
		     "of the slow tier to imagine; default: this machine's" },
		   { "cache", "SIZE", "of the processor's last level; default: this machine's" },
		   { "observe", "TIME", "wait until it has been watched this long; default: 8s" } },
	.run = run,
};
REGISTER_COMMAND(advise);
