#include "common/sort.h"

#include <stdlib.h>

#include "common/macros.h"

static int rising(const void *a, const void *b)
{
	return COMPARE(*(const double *)a, *(const double *)b);
}

void sort_numbers(double *numbers, size_t count)
{
	qsort(numbers, count, sizeof(*numbers), rising);
}

double median(double *numbers, size_t count)
{
	sort_numbers(numbers, count);
	return numbers[count / 2];
}
