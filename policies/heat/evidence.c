#include "policies/heat/evidence.h"

/*
 * The ranges of the evidence byte. Idle times are fine-grained for the first minute, and then
 * counted in minutes, up to a little over an hour.
 */
enum {
	UNKNOWN = 0,
	IDLE_SHORT = 1, /* in steps of SHORT_STEP_S */
	IDLE_LONG = 30, /* in steps of LONG_STEP_S */
	IN_USE = 100,	/* temperatures 1 to 100, in steps of two */
	REPORTED = 150, /* temperatures 0 to 100 */
	SHORT_STEP_S = 2,
	LONG_STEP_S = 60,
};

unsigned evidence_idle_s(uint8_t evidence)
{
	if (evidence < IDLE_LONG)
		return evidence * SHORT_STEP_S;
	if (evidence < IN_USE)
		return MAX(evidence - IDLE_LONG, 1) * LONG_STEP_S;
	return evidence == REPORTED ? IDLE_FOREVER_S : 0;
}

bool evidence_is_reported_idle(uint8_t evidence)
{
	return evidence == REPORTED;
}

int evidence_temperature(uint8_t evidence)
{
	if (evidence >= REPORTED)
		return evidence - REPORTED;
	return evidence >= IN_USE ? 2 * (evidence - IN_USE + 1) : TEMPERATURE_UNKNOWN;
}

uint8_t evidence_of_use(int temperature)
{
	return temperature < 1 ? UNKNOWN : IN_USE + (MIN(temperature, TEMPERATURE_MAX) - 1) / 2;
}

uint8_t evidence_of_both(uint8_t a, uint8_t b)
{
	if (evidence_temperature(a) > 0 || evidence_temperature(b) > 0)
		return evidence_temperature(a) > evidence_temperature(b) ? a : b;
	return evidence_idle_s(a) < evidence_idle_s(b) ? a : b;
}

/* Map the evidence bytes of a range of pages through a table. */
static void translate(struct heatmap *map, uint64_t page, uint64_t pages, const uint8_t table[256])
{
	for (uint64_t end = page + pages; page < end; page += pages) {
		/*
		 * Only a shim's report turns UNKNOWN into REPORTED, and only that may create a
		 * chunk.
		 */
		struct chunk *chunk = table[UNKNOWN] >= REPORTED ? heatmap_chunk(map, page)
								 : heatmap_find(map, page);

		pages = MIN(end - page, CHUNK_PAGES - page % CHUNK_PAGES);
		if (chunk)
			plane_translate(&chunk->evidence, page % CHUNK_PAGES, pages, table);
	}
}

/* Bytes from `low` up to `high` become `evidence`. */
static void overwrite(struct heatmap *map, uint64_t page, uint64_t pages, unsigned low,
		      unsigned high, uint8_t evidence)
{
	uint8_t table[256];

	for (unsigned old = 0; old < 256; old++)
		table[old] = old >= low && old < high ? evidence : old;
	translate(map, page, pages, table);
}

void heatmap_extend_idle(struct heatmap *map, uint64_t page, uint64_t pages, unsigned from_s,
			 unsigned to_s)
{
	/* Count the step boundaries crossed, so that many short intervals still add up. */
	unsigned short_steps = to_s / SHORT_STEP_S - from_s / SHORT_STEP_S;
	unsigned long_steps = to_s / LONG_STEP_S - from_s / LONG_STEP_S;
	uint8_t table[256];

	for (unsigned old = 0; old < 256; old++) {
		if (old >= REPORTED)
			table[old] = old;
		else if (old >= IDLE_LONG && old < IN_USE)
			table[old] = MIN(old + long_steps, IN_USE - 1);
		else
			table[old] = MIN((old < IN_USE ? old : 0) + short_steps, IDLE_LONG);
	}
	translate(map, page, pages, table);
}

void heatmap_note_idle(struct heatmap *map, uint64_t page, uint64_t pages, unsigned idle_s)
{
	unsigned evidence = idle_s / SHORT_STEP_S;

	if (idle_s >= LONG_STEP_S)
		evidence = MIN(IDLE_LONG + idle_s / LONG_STEP_S, IN_USE - 1);

	overwrite(map, page, pages, 0, REPORTED, evidence);
}

void heatmap_note_idle_at_most(struct heatmap *map, uint64_t page, uint64_t pages, unsigned from_s,
			       unsigned to_s, uint64_t max_s)
{
	if (max_s < to_s - from_s)
		heatmap_note_idle(map, page, pages, max_s);
	else
		heatmap_extend_idle(map, page, pages, from_s, to_s);
}

void heatmap_note_use(struct heatmap *map, uint64_t page, uint64_t pages, int temperature)
{
	overwrite(map, page, pages, 0, REPORTED, evidence_of_use(temperature));
}

void heatmap_note_report(struct heatmap *map, uint64_t page, uint64_t pages, int temperature)
{
	if (temperature == TEMPERATURE_UNKNOWN)
		overwrite(map, page, pages, REPORTED, 256, UNKNOWN);
	else
		overwrite(map, page, pages, 0, 256, REPORTED + MIN(temperature, TEMPERATURE_MAX));
}

void heatmap_withdraw_reports(struct heatmap *map, int temperature)
{
	vec_each(block, &map->blocks)
		overwrite(map, block->first_page, BLOCK_PAGES, REPORTED + temperature, 256,
			  UNKNOWN);
}

double heatmap_reported_share(const struct heatmap *map)
{
	uint64_t reported = 0;

	/* One page in the middle stands for each chunk. */
	heatmap_each_chunk(map, chunk, first)
		if (plane_get(&chunk->evidence, CHUNK_PAGES / 2) >= REPORTED)
			reported += chunk->resident;
	return (double)reported / MAX(map->pages[PLACE_FAST] + map->pages[PLACE_SLOW], 1);
}
