/* sort.h - lists of numbers. */
#pragma once

#include <stddef.h>

/* Lowest first. */
void sort_numbers(double *numbers, size_t count);
/* It sorts them. Of an even count it gives the higher of the middle two. */
double median(double *numbers, size_t count);
