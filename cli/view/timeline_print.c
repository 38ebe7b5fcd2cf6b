#include "cli/view/timeline_print.h"

#include <inttypes.h>
#include <math.h>

#include "cli/view/moment.h"
#include "cli/view/terminal.h"
#include "cli/view/words.h"

enum {
	DEFAULT_WIDTH = 80,
	MAX_NAME_WIDTH = 26,
	ADDRESS_WIDTH = 13, /* with the space before it */
	/* A narrower terminal shows no addresses, which would leave little room for the map. */
	MIN_WIDTH_FOR_ADDRESSES = 80,
	FRAME_WIDTH = 9, /* the borders of the map, and the tier */
	MIN_COLUMNS = 4,
	MAX_COLUMNS = 240,
	TIME_OF_DAY_AT = 11, /* in a date */
	TIME_OF_DAY_WIDTH = 8
};

static const char shades[] = " .:-=+*#%@";
/* In xterm's palette: black through purple and orange to pale yellow. */
static const uint8_t colours[] = { 16, 17, 54, 90, 125, 161, 202, 208, 220, 229 };

struct widths {
	int name, address, columns;
};

static struct widths fit_terminal(void)
{
	int width = terminal_width() ?: DEFAULT_WIDTH;
	struct widths widths = { .name = MIN(width / 4, MAX_NAME_WIDTH) };

	if (width >= MIN_WIDTH_FOR_ADDRESSES)
		widths.address = ADDRESS_WIDTH;
	widths.columns =
		CLAMP(width - widths.name - widths.address - FRAME_WIDTH, MIN_COLUMNS, MAX_COLUMNS);
	return widths;
}

unsigned timeline_columns(void)
{
	return fit_terminal().columns;
}

static void print_shade(unsigned level)
{
	if (terminal_wants_colour())
		printf("\033[48;5;%um \033[m", colours[level]);
	else
		putchar(shades[level]);
}

static void print_band(const struct timeline *timeline, size_t band, struct widths widths)
{
	const unsigned brightest = ARRAY_SIZE(colours) - 1;
	Tierd__V1__Tier tier = timeline_tier(timeline, band);

	put_fitted(stdout,
		   timeline_starts_mapping(timeline, band) ? timeline->bands.items[band].name : "",
		   -widths.name);
	if (widths.address)
		printf("%*" PRIx64, widths.address, timeline->bands.items[band].start);
	fputs(" |", stdout);
	for (int column = 0; column < widths.columns; column++) {
		size_t frame = column * timeline->frames.count / widths.columns;

		print_shade(lround(brightest * timeline_heat(timeline, frame, band)));
	}
	printf("| %s\n", tier ? ENUM_WORD(tierd__v1__tier, tier) : "-");
}

void timeline_print(const struct timeline *timeline)
{
	struct widths widths = fit_terminal();

	printf("Stall time of pid %u\n\n%-*s%*s  %*s  TIER\n", timeline->pid, widths.name,
	       "MAPPING", widths.address, widths.address ? "START" : "", widths.columns, "");
	for (size_t band = 0; band < timeline->bands.count; band++)
		print_band(timeline, band, widths);
	printf("%*s  %s %*s\n\nScale: 0 |", widths.name + widths.address, "",
	       format_local_time(timeline->frames.items[0].time_unix_ms).text + TIME_OF_DAY_AT,
	       MAX(widths.columns - TIME_OF_DAY_WIDTH - 1, 0),
	       format_local_time(vec_last(&timeline->frames)->time_unix_ms).text + TIME_OF_DAY_AT);
	for (unsigned level = 0; level < ARRAY_SIZE(colours); level++)
		print_shade(level);
	printf("| %.3g ms a second\n", timeline->max_stall * 1e3);
}
