#include "cli/view/mappings.h"

#include <inttypes.h>
#include <stdio.h>

#include "cli/view/services.h"
#include "common/text.h"

#define UNKNOWN_NAME "[unknown]"

/* A range goes by one name if that has this share of its memory. Higher says "and others" more. */
#define DOMINANT_SHARE 0.9

/* `path` is the last column of /proc/PID/maps. */
static char *name_for(char *path, bool shared)
{
	static const struct {
		const char *prefix, *name;
	} kernel_files[] = {
		{ "/SYSV", "[System V shared memory]" },
		{ "/anon_hugepage", "[huge pages]" },
	};
	char *deleted = strstr(path, " (deleted)"), safe[256];

	if (deleted && !deleted[strlen(" (deleted)")])
		*deleted = '\0';
	/* This is how the kernel shows MAP_SHARED | MAP_ANONYMOUS, as in PostgreSQL's buffers. */
	if (!*path || !strcmp(path, "/dev/zero"))
		return xstrdup(shared ? "[shared memory]" : "[anonymous]");
	for (size_t i = 0; deleted && i < ARRAY_SIZE(kernel_files); i++)
		if (text_after(path, kernel_files[i].prefix))
			return xstrdup(kernel_files[i].name);
	if (*path == '/')
		path = strrchr(path, '/') + 1;
	return xstrdup(text_escape(path, safe, sizeof(safe)));
}

named_ranges mappings_read_names(uint32_t pid)
{
	autofree char *path = xasprintf("/proc/%u/maps", pid);
	autofree char *line = NULL;
	named_ranges mappings = { 0 };
	FILE *file = fopen(path, "re");
	size_t size = 0;

	if (!file)
		return mappings;
	while (getline(&line, &size, file) > 0) {
		struct named_range range;
		char access[5] = "";
		int name_at = 0;

		line[strcspn(line, "\n")] = '\0';
		if (sscanf(line, "%" SCNx64 "-%" SCNx64 " %4s %*s %*s %*s %n", &range.start,
			   &range.end, access, &name_at) != 3 ||
		    !name_at)
			continue;
		/* Reservations hold no memory, and a mapping shows twice if it changes meanwhile.
		 */
		if (text_after(access, "---") ||
		    (mappings.count && range.start < vec_last(&mappings)->end))
			continue;
		range.name = name_for(line + name_at, access[3] == 's');
		vec_push(&mappings, range);
	}
	fclose(file);
	return mappings;
}

void mappings_free_names(named_ranges *mappings)
{
	vec_each(mapping, mappings)
		free(mapping->name);
	vec_free(mappings);
}

static uint64_t overlap(uint64_t start, uint64_t end, uint64_t other_start, uint64_t other_end)
{
	return subtract_or_zero(MIN(end, other_end), MAX(start, other_start));
}

static struct slice part_of(const Tierd__V1__Region *region, const struct named_range *mapping,
			    uint64_t mapped_bytes)
{
	double share = (double)overlap(region->start, region->end, mapping->start, mapping->end) /
		       mapped_bytes;

	return (struct slice){ .start = MAX(region->start, mapping->start),
			       .end = MIN(region->end, mapping->end),
			       .name = mapping->name,
			       .fast_bytes = share * region->fast_bytes,
			       .slow_bytes = share * region->slow_bytes,
			       .swap_bytes = share * region->swap_bytes,
			       .idle_bytes = share * region->idle_bytes,
			       .stall_share = share * region->stall_share };
}

static void slice_region(slice_list *slices, const Tierd__V1__Region *region,
			 const named_ranges *mappings)
{
	size_t first = vec_position(mapping, mappings, mapping->end <= region->start);
	size_t end = vec_position(mapping, mappings, mapping->start < region->end);
	const struct named_range unknown = { region->start, region->end, (char *)UNKNOWN_NAME };
	uint64_t mapped_bytes = 0;

	for (size_t i = first; i < end; i++)
		mapped_bytes += overlap(region->start, region->end, mappings->items[i].start,
					mappings->items[i].end);
	if (!mapped_bytes) {
		vec_push(slices, part_of(region, &unknown, region->end - region->start));
		return;
	}
	for (size_t i = first; i < end; i++)
		vec_push(slices, part_of(region, &mappings->items[i], mapped_bytes));
}

slice_list slice_heatmap(const Tierd__V1__Heatmap *map, const named_ranges *mappings)
{
	slice_list slices = { 0 };

	for (size_t i = 0; i < map->n_regions; i++)
		if (map->regions[i]->start < map->regions[i]->end)
			slice_region(&slices, map->regions[i], mappings);
	return slices;
}

void slice_add_share(struct slice *sum, const struct slice *slice, double share)
{
	sum->fast_bytes += share * slice->fast_bytes;
	sum->slow_bytes += share * slice->slow_bytes;
	sum->swap_bytes += share * slice->swap_bytes;
	sum->idle_bytes += share * slice->idle_bytes;
	sum->stall_share += share * slice->stall_share;
}

void slice_add(struct slice *sum, const struct slice *slice, uint64_t start, uint64_t end)
{
	slice_add_share(sum, slice,
			(double)overlap(start, end, slice->start, slice->end) /
				(slice->end - slice->start));
}

static int by_name(const void *a, const void *b)
{
	return strcmp(((const struct slice *)a)->name, ((const struct slice *)b)->name);
}

static int largest_first(const void *left, const void *right)
{
	const struct slice *a = left, *b = right;

	return COMPARE(BYTES_IN_ALL_TIERS(b), BYTES_IN_ALL_TIERS(a)) ?: by_name(a, b);
}

slice_list sum_by_name(const slice_list *slices, uint64_t start, uint64_t end)
{
	autovec slice_list inside = { 0 };
	slice_list sums = { 0 };

	for (size_t i = vec_position(slice, slices, slice->end <= start);
	     i < slices->count && slices->items[i].start < end; i++)
		vec_push(&inside, slices->items[i]);
	vec_sort(&inside, by_name);
	vec_each(slice, &inside) {
		if (!sums.count || by_name(vec_last(&sums), slice))
			vec_push(&sums, (struct slice){ .name = slice->name });
		slice_add(vec_last(&sums), slice, start, end);
	}
	vec_sort(&sums, largest_first);
	return sums;
}

char *name_of_range(const slice_list *slices, uint64_t start, uint64_t end)
{
	autovec slice_list sums = sum_by_name(slices, start, end);
	double bytes = 0;

	if (!sums.count)
		return xstrdup(UNKNOWN_NAME);
	vec_each(sum, &sums)
		bytes += BYTES_IN_ALL_TIERS(sum);
	if (BYTES_IN_ALL_TIERS(&sums.items[0]) >= DOMINANT_SHARE * bytes)
		return xstrdup(sums.items[0].name);
	return xasprintf("%s and others", sums.items[0].name);
}
