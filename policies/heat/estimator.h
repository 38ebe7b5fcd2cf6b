/*
 * estimator.h - estimates each page's sampling rate from far fewer samples than there are pages.
 *
 * The idea. Most pages never draw a sample, so a count for each page says almost nothing. But heat
 * comes in contiguous pieces, whose size depends on the program, so neighbouring pages can pool
 * their samples. The estimator works out how widely to pool them.
 *
 * The model. A 2 MiB chunk is a binary tree of aligned pieces. A piece of 2^order pages either
 * splits in half, with probability split[order], or is uniform. All pages of a uniform piece have
 * one Poisson rate, drawn from a mixture of gamma distributions: a fixed ladder of rate classes,
 * each twice as hot as the last. A page's estimate is its posterior mean over all such trees. That
 * takes one pass up the tree, for the likelihoods, and one pass down, for the means.
 *
 * Units. Samples are weighted and fade, so counts are fractional. A rate is a page's expected
 * count, not a count per second. The estimator knows no stall times; runs.c converts to those.
 *
 * Learning. The split probabilities and the classes' weights, both for each order, are the prior.
 * Each heat map learns its own from its own samples, by expectation maximisation (EM). A process
 * with large hot arrays learns to spread a sample over many pages, and one with scattered hot pages
 * learns not to. A uniform process is seen as uniform however its few samples happen to fall.
 *
 * Invariants:
 * - Every estimate is positive. A page without samples is unknown, not cold.
 * - No split probability or mixture weight is learnt down to zero, so the prior can follow a
 *   program that changes.
 * - Chunks are independent given the prior, so each can be refitted alone.
 *
 * samples.c counts and ages the samples, and refit.c decides when to learn and what to refit.
 */
#pragma once

#include <stdbool.h>

#include "policies/heat/tally.h"

enum {
	/* A piece has from 2^0 to 2^CHUNK_ORDER pages. */
	ORDERS = CHUNK_ORDER + 1,
	/* The components of a mixture. Each has twice the mean rate of the one before. */
	RATE_CLASSES = 40
};

/* What has been learnt about one heat map. Rates are relative to the map's mean rate. */
struct prior {
	float split[ORDERS]; /* the probability that a piece splits; 0 for a single page */
	float mixture[ORDERS][RATE_CLASSES]; /* the weights for a uniform piece; they sum to 1 */
};

struct estimator;

/* Start with this split probability for the pieces between a page and a whole chunk. */
void prior_init(struct prior *prior, float split);

/*
 * `mean_count` is the map's number of samples for each resident page. The estimator borrows the
 * prior, and estimator_update_prior() writes to it.
 */
struct estimator *estimator_new(struct prior *prior, double mean_count);
void estimator_free(struct estimator *estimator);

/* The expected count of a page in a chunk with no samples. */
float estimator_background(const struct estimator *estimator);

struct fit {
	float expected[CHUNK_PAGES]; /* the posterior mean of each page's sample count */
	bool guessed[CHUNK_PAGES];   /* the page's own piece probably holds no sample */
	float pieces;		     /* the expected number of uniform pieces that hold a sample */
};

/* Estimate one chunk from its sample counts, which must be sorted by page. */
void estimator_fit(struct estimator *estimator, const struct tally_entry *entries, unsigned length,
		   struct fit *fit);

/*
 * One EM step has two parts. First call estimator_accumulate() for some chunks, each of which
 * stands for `weight` similar ones; it returns the chunk's log-likelihood times the weight. Then
 * call estimator_update_prior() once.
 */
double estimator_accumulate(struct estimator *estimator, const struct tally_entry *entries,
			    unsigned length, float weight);
void estimator_update_prior(struct estimator *estimator);
