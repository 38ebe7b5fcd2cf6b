#include "workload.h"

#include <err.h>
#include <math.h>
#include <stdio.h>
#include <sys/stat.h>

#include "store.h"

#define ZIPF_EXPONENT 0.99 /* as in YCSB */
#define SMALLEST_SIZE (sizeof(struct value) + 1)
#define LARGEST_SIZE (64 << 20)

static uint32_t *read_numbers(const char *path, size_t *count, size_t lowest, size_t highest)
{
	FILE *file = fopen(path, "re");
	struct stat status;

	if (!file || fstat(fileno(file), &status) < 0)
		err(1, "%s", path);

	uint32_t *numbers = zeroed(status.st_size + 1);

	*count = fread(numbers, sizeof(*numbers), status.st_size / sizeof(*numbers), file);
	fclose(file);
	for (size_t i = 0; i < *count; i++)
		if (numbers[i] < lowest || numbers[i] > highest)
			errx(1, "%s: %u is not between %zu and %zu", path, numbers[i], lowest,
			     highest);
	return numbers;
}

static void prepare_sizes(struct workload *workload)
{
	char *end;
	size_t count, size = strtoul(workload->size, &end, 10);

	if (!*end) {
		if (size < SMALLEST_SIZE || size > LARGEST_SIZE)
			errx(2, "a size must be between %zu and %d", SMALLEST_SIZE, LARGEST_SIZE);
		workload->largest_size = workload->uniform_size = size;
		return;
	}
	workload->sizes = read_numbers(workload->size, &count, SMALLEST_SIZE, LARGEST_SIZE);
	if (count != workload->nr_items)
		errx(1, "%s has %zu sizes for %zu keys", workload->size, count, workload->nr_items);
	for (size_t i = 0; i < count; i++)
		if (workload->sizes[i] > workload->largest_size)
			workload->largest_size = workload->sizes[i];
}

void workload_prepare(struct workload *workload)
{
	prepare_sizes(workload);
	if (strcmp(workload->pattern, "zipf") == 0) {
		for (size_t rank = 1; rank <= workload->nr_items; rank++)
			workload->zeta += pow(rank, -ZIPF_EXPONENT);
	} else if (strcmp(workload->pattern, "tenth") != 0) {
		workload->items = read_numbers(workload->pattern, &workload->nr_listed, 0,
					       workload->nr_items - 1);
		if (!workload->nr_listed)
			errx(1, "%s is empty", workload->pattern);
	}
}

static double next_uniform(struct workload *workload)
{
	return (mix(++workload->random) >> 11) * 0x1p-53;
}

/* The closed form of Gray and others (SIGMOD 1994), which YCSB also uses. */
static size_t next_zipf_rank(struct workload *workload)
{
	double count = workload->nr_items, first_two = 1 + pow(0.5, ZIPF_EXPONENT);
	double eta = (1 - pow(2 / count, 1 - ZIPF_EXPONENT)) / (1 - first_two / workload->zeta);
	double uniform = next_uniform(workload);

	if (uniform * workload->zeta < first_two)
		return uniform * workload->zeta >= 1;
	return count * pow(eta * uniform - eta + 1, 1 / (1 - ZIPF_EXPONENT));
}

static uint32_t next_item(struct workload *workload)
{
	if (workload->items)
		return workload->items[workload->position++ % workload->nr_listed];
	if (workload->zeta)
		return mix(next_zipf_rank(workload) + 1) % workload->nr_items;

	/* One item, by chance, of each ten. */
	size_t nr_groups = (workload->nr_items + 9) / 10,
	       group = next_uniform(workload) * nr_groups;

	return (10 * group + mix(group + 1) % 10) % workload->nr_items;
}

struct request workload_next(struct workload *workload)
{
	double kind = next_uniform(workload);

	return (struct request){ next_item(workload),
				 kind < workload->update_share				  ? UPDATE
				 : kind < workload->update_share + workload->remove_share ? REMOVE
											  : READ };
}
