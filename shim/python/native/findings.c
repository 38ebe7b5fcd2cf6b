#include "findings.h"

/*
 * The user is warned when this share of the heap is hot, and writes are then sampled to find out
 * why. Lower warns more programs that tiering could still help, and costs them write faults.
 */
#define WARNING_HOT_SHARE 0.7
/* If less of a typical hot page is in use, the warning blames scattered objects. */
#define SCATTERED_UTILISATION 0.4
/* A smaller heap is mostly the interpreter's own, and gets no such warning. */
#define SMALL_HEAP_BYTES (32 * MIB)

static printf_like(2, 3) void warn(struct warnings *warnings, const char *format, ...)
{
	va_list arguments;

	if (warnings->count == MAX_WARNINGS)
		return;
	va_start(arguments, format);
	vsnprintf(warnings->text[warnings->count++], SENTENCE_SIZE, format, arguments);
	va_end(arguments);
}

static double hot_share_of(struct page_totals pages)
{
	return (double)pages.hot / (double)MAX(pages.hot + pages.cold + pages.unknown, 1);
}

bool findings_show_mostly_hot(const struct sampler *sampler)
{
	struct page_totals pages = sampler->state.pages;

	return (pages.hot + pages.cold) * PAGE_BYTES >= SMALL_HEAP_BYTES &&
	       hot_share_of(pages) >= WARNING_HOT_SHARE;
}

static void warn_of_scatter(struct snapshot *state)
{
	double hot_share = hot_share_of(state->pages);

	if (state->utilisation > 0 && state->utilisation < SCATTERED_UTILISATION)
		warn(&state->warnings,
		     "hot objects are too scattered for page tiering to help: they lie on "
		     "%.0f%% of the pages but fill about %.0f%% of each; create objects that are "
		     "used together at the same time",
		     100 * hot_share, 100 * state->utilisation);
	else
		warn(&state->warnings,
		     "%.0f%% of the pages are in use, so tiering has little to move%s",
		     100 * hot_share,
		     state->utilisation > 0 ? ""
					    : "; hot objects may be scattered among cold ones");
}

void findings_publish(struct sampler *sampler)
{
	static const char *const obstacles[] = {
		[OBSTACLE_SWAP] = "counting objects would bring swapped memory back",
		[OBSTACLE_GIL] = "the host keeps the GIL (in uWSGI, use --enable-threads)",
		[OBSTACLE_SUBINTERPRETER] = "this is not the main interpreter",
		[OBSTACLE_SHARED_PAGES] = "counting objects would make all shared pages look used",
	};
	struct snapshot *state = &sampler->state;

	state->pages = pages_totals(&sampler->table);
	state->utilisation = watch_utilisation(&sampler->watch);
	state->warnings.count = 0;
	if (findings_show_mostly_hot(sampler))
		warn_of_scatter(state);
	if (!state->active)
		warn(&state->warnings,
		     "not sampling, because this process can get more memory than "
		     "mem_pressure asks for");
	else if (state->sources[SOURCE_ACCESSED] < 0)
		warn(&state->warnings,
		     "cannot read accessed bits (%s), so nothing is reported as cold",
		     strerror(-state->sources[SOURCE_ACCESSED]));
	if (sampler->marking_obstacle)
		warn(&state->warnings, "types are missing or out of date, because %s",
		     obstacles[sampler->marking_obstacle]);
	if (sampler->aging.cannot_clear_shared)
		warn(&state->warnings,
		     "shared pages that this process has ever used are unknown, because it may not "
		     "write /proc/self/clear_refs, as happens after a change of user");
	if (!sampler->forecast.ignores_collections &&
	    sampler->collections_since_window >= FREQUENT_COLLECTIONS)
		warn(&state->warnings, "full garbage collections keep touching the whole heap; "
				       "start with freeze=True");
	sampler->uplink.summary_is_due = true;
	sampler->uplink_due_ns = 0;
}
