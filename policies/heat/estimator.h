/*
 * estimator.h - each page's sampling rate, from far fewer samples than there are pages.
 *
 * Heat comes in pieces whose size differs by program. The model halves a chunk recursively: a
 * piece of 2^order pages either splits, or is uniform with a rate drawn from a mixture of gamma
 * distributions. A page's estimate is its posterior mean over all such trees. The chances of
 * splitting and the mixtures are learnt from the process itself by expectation maximisation, so
 * a sample vouches for just as much of its neighbourhood as that process warrants, and a uniform
 * process is seen as uniform however its few samples happen to fall.
 */
#pragma once

#include <stdbool.h>

#include "policies/heat/tally.h"

enum {
	ORDERS = CHUNK_ORDER + 1,
	RATE_CLASSES = 40
};

/* What has been learnt. Rates are relative to the process's mean. */
struct prior {
	float split[ORDERS];
	float mixture[ORDERS][RATE_CLASSES];
};

struct estimator;

void prior_init(struct prior *prior, float split);

/* mean_count is the process's samples for each resident page. */
struct estimator *estimator_new(struct prior *prior, double mean_count);
void estimator_free(struct estimator *estimator);

/* The expected count of a page in a chunk with no samples. */
float estimator_background(const struct estimator *estimator);

struct fit {
	float expected[CHUNK_PAGES]; /* counts */
	bool guessed[CHUNK_PAGES];   /* the page's own piece probably holds no sample */
	float pieces;		     /* how many the samples seem to come from */
};

void estimator_fit(struct estimator *estimator, const struct tally_entry *entries, unsigned length,
		   struct fit *fit);

/*
 * One learning step: study chunks, each standing for `weight` like it, then update the prior.
 * Studying returns the chunk's log-likelihood, times the weight.
 */
double estimator_study(struct estimator *estimator, const struct tally_entry *entries,
		       unsigned length, float weight);
void estimator_learn(struct estimator *estimator);
