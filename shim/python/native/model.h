/*
 * model.h - the linear model of the MTP paper, which predicts how often a page is touched from the
 * history of writes to its objects. It also estimates how much of a hot page is in use.
 */
#pragma once

#include "support.h"

enum {
	/*
	 * Samples in a window, as in the paper. The model's coefficients were fitted for this
	 * length.
	 */
	HISTORY = 8
};

enum feature {
	FEATURE_MEDIAN,
	FEATURE_DEVIATION,
	FEATURE_NONZERO,
	FEATURE_RANGE,
	NR_FEATURES
};

/*
 * What one page did in each sample. Only the first write after arming is seen, so a sample
 * credits one object; the others' histories have a zero there.
 */
struct activity {
	uint8_t changes[HISTORY];   /* 0 if unwritten; the sooner the write came, the higher */
	uintptr_t objects[HISTORY]; /* 0 if unnamed, and those count as one object */
};

/* The paper's features of each object's history, summed over the page. */
void model_features(const struct activity *activity, double features[NR_FEATURES]);

/* The page's predicted touches a second, as log2(1 + rate). */
double model_predict(const struct activity *activity);

/* The share of the page's objects that are in use, or -1 if too few writes were named. */
double model_utilisation(const struct activity *activity, size_t object_size);
