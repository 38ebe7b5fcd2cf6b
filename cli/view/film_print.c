#include "cli/view/film_print.h"

#include <inttypes.h>
#include <math.h>

#include "cli/json.h"
#include "cli/table.h"
#include "cli/view/moment.h"
#include "cli/view/terminal.h"

enum {
	MARGINS = 21, /* the address and the tier */
	MIN_COLUMNS = 4,
	MAX_COLUMNS = 240,
	CLOCK_AT = 11 /* where the time of day starts in a date */
};

static const char shades[] = " .:-=+*#%@";
/* In xterm's palette: black through purple and orange to pale yellow. */
static const uint8_t colours[] = { 16, 17, 54, 90, 125, 161, 202, 208, 220, 229 };

unsigned film_columns(void)
{
	return CLAMP((int)(terminal_width() ?: 80) - MARGINS, MIN_COLUMNS, MAX_COLUMNS);
}

static void print_shade(unsigned level)
{
	if (terminal_wants_colour())
		printf("\033[48;5;%um \033[m", colours[level]);
	else
		putchar(shades[level]);
}

void film_print(const struct film *film)
{
	size_t frames = film->frames.count, columns = film_columns();
	const unsigned brightest = ARRAY_SIZE(colours) - 1;

	printf("Stall time of pid %u\n\n%-12s  %*s TIER\n", film->pid, "ADDRESS", (int)columns + 1,
	       "");
	for (size_t band = 0; band < film->nr_bands; band++) {
		Tierd__V1__Tier tier = film_tier(film_cell(film, frames - 1, band));

		printf("%12" PRIx64 " |", film->edges[band]);
		for (size_t column = 0; column < columns; column++)
			print_shade(lround(
				brightest *
				film_heat(film, film_cell(film, column * frames / columns, band))));
		printf("| %s\n", tier ? ENUM_WORD(tierd__v1__tier, tier) : "-");
	}
	printf("%13s%s %*s\n\nScale: 0 |", "",
	       format_local_time(film->frames.items[0].time_unix_ms).text + CLOCK_AT,
	       MAX((int)columns - 7, 0),
	       format_local_time(vec_last(&film->frames)->time_unix_ms).text + CLOCK_AT);
	for (unsigned level = 0; level < ARRAY_SIZE(colours); level++)
		print_shade(level);
	printf("| %.3g ms a second\n", film->most_stall * 1e3);
}

void film_print_json(const struct film *film)
{
	json_t *bands = json_array(), *frames = json_array();

	for (size_t band = 0; band < film->nr_bands; band++)
		json_array_append_new(bands,
				      json_pack("{sIsI}", "start", (json_int_t)film->edges[band],
						"end", (json_int_t)film->edges[band + 1]));
	for (size_t frame = 0; frame < film->frames.count; frame++) {
		json_t *cells = json_array();

		for (size_t band = 0; band < film->nr_bands; band++) {
			const struct film_cell *cell = film_cell(film, frame, band);

			json_array_append_new(cells,
					      json_pack("{sfsIsIsI}", "stall_seconds_per_second",
							cell->stall, "fast_bytes",
							(json_int_t)cell->fast_bytes, "slow_bytes",
							(json_int_t)cell->slow_bytes, "swap_bytes",
							(json_int_t)cell->swap_bytes));
		}
		json_array_append_new(frames,
				      json_pack("{sIso}", "time_unix_ms",
						(json_int_t)film->frames.items[frame].time_unix_ms,
						"bands", cells));
	}
	json_print(json_pack("{sisoso}", "pid", (int)film->pid, "bands", bands, "frames", frames));
}
