#include "model.h"

#include <math.h>

#include "coefficients.h"

_Static_assert(sizeof(model_weights) == NR_FEATURES * sizeof(double), "one weight a feature");

enum {
	/*
	 * Named writes needed to estimate a page's utilisation. Fewer gives more, rougher
	 * estimates.
	 */
	MIN_NAMED = 5,
	/* At the start of each of pymalloc's pools. */
	POOL_HEADER_BYTES = 48
};

static int compare_bytes(const void *a, const void *b)
{
	return COMPARE(*(const uint8_t *)a, *(const uint8_t *)b);
}

static void add_features(uint8_t changes[HISTORY], double features[NR_FEATURES])
{
	const size_t middle = HISTORY / 2;
	double sum = 0, squares = 0;

	qsort(changes, HISTORY, 1, compare_bytes);
	for (size_t i = 0; i < HISTORY; i++) {
		sum += changes[i];
		squares += changes[i] * changes[i];
		features[FEATURE_NONZERO] += changes[i] != 0;
	}
	features[FEATURE_MEDIAN] += (changes[middle - 1] + changes[middle]) / 2.0;
	features[FEATURE_DEVIATION] += sqrt(squares * HISTORY - sum * sum) / HISTORY;
	features[FEATURE_RANGE] += changes[HISTORY - 1] - changes[0];
}

void model_features(const struct activity *activity, double features[NR_FEATURES])
{
	bool credited[HISTORY] = { false };

	memset(features, 0, NR_FEATURES * sizeof(*features));
	for (size_t first = 0; first < HISTORY; first++) {
		uint8_t changes[HISTORY] = { 0 };

		if (credited[first] || !activity->changes[first])
			continue;
		for (size_t i = first; i < HISTORY; i++) {
			if (activity->objects[i] == activity->objects[first]) {
				changes[i] = activity->changes[i];
				credited[i] = true;
			}
		}
		add_features(changes, features);
	}
}

double model_predict(const struct activity *activity)
{
	double features[NR_FEATURES], prediction = MODEL_INTERCEPT;

	model_features(activity, features);
	for (size_t i = 0; i < NR_FEATURES; i++)
		prediction += model_weights[i] * features[i];
	return MAX(prediction, 0);
}

/*
 * The fewer objects are in use, the more often two samples name the same one. A sweep in address
 * order also names one object every time, but that one lies at an edge of the page.
 */
double model_utilisation(const struct activity *activity, size_t object_size)
{
	size_t named = 0, pairs = 0, repeats = 0, at_edge = 0;
	size_t edge = 2 * object_size + POOL_HEADER_BYTES;

	for (size_t i = 0; i < HISTORY; i++) {
		size_t offset = activity->objects[i] % PAGE_BYTES;

		if (!activity->objects[i])
			continue;
		pairs += named++;
		at_edge += offset <= edge || PAGE_BYTES - offset <= edge;
		for (size_t earlier = 0; earlier < i; earlier++)
			repeats += activity->objects[earlier] == activity->objects[i];
	}
	if (named < MIN_NAMED)
		return -1;
	if (2 * at_edge > named)
		return 1;

	double repeats_if_full = (double)(pairs * object_size) / PAGE_BYTES;

	return MIN((repeats_if_full + 0.5) / ((double)repeats + 0.5), 1);
}
