/*
 * heatmap.h - what is known of one space of pages: where they are and what they cost.
 *
 * The map has three levels: a sorted vector of 128 MiB blocks, 64 chunks of 2 MiB in each block,
 * and a few bytes for each page of a chunk. Blocks exist only where pages do, and a chunk stores a
 * byte for each page only where its pages differ (plane.h). That makes a terabyte affordable. Pages
 * are named by number, which is address >> PAGE_SHIFT.
 *
 * Three things write to a map. Surveys and movers record where pages are, samplers add samples, and
 * watchers and shims add other evidence (evidence.h, touches.h). Policies read the result as runs
 * of similar pages, each with an estimated stall time (estimator.h).
 *
 * Invariants:
 * - `pages` and `owned` equal the sums over the chunks, so page states and accounts must be changed
 *   through the functions below.
 * - Only ratios of counts mean anything. Stall times are scaled so that they add up to about
 *   `stall_rate`.
 *
 * A map has no lock, makes no system call and reads no clock.
 */
#pragma once

#include <stdbool.h>

#include "common/vec.h"
#include "policies/heat/estimator.h"

enum place {
	PLACE_NONE,
	PLACE_FAST,
	PLACE_SLOW,
	PLACE_SWAP,
	PLACES
};

/* A page's state is its place and these flags. */
enum {
	PLACE_MASK = 3,
	PAGE_NO_PROMOTE = 1 << 2, /* ruled out by mlock, a memory policy or sharing */
	PAGE_NO_DEMOTE = 1 << 3,
	PAGE_NO_SWAP = 1 << 4,
	PAGE_STUCK = 1 << 5,	 /* the kernel lately refused to move it */
	PAGE_REFAULTED = 1 << 6, /* we paged it out and it came back */
	PAGE_PLACED = 1 << 7,	 /* we put it where it is */

	PAGE_IMMOVABLE = PAGE_NO_PROMOTE | PAGE_NO_DEMOTE | PAGE_NO_SWAP,
	/*
	 * The page is visible in this map, but another map counts and moves it. No bit is free, so
	 * this uses a combination that cannot otherwise arise. To a policy it is just a page that
	 * may not move.
	 */
	PAGE_ELSEWHERE = PAGE_IMMOVABLE | PAGE_PLACED,
};

static inline bool is_elsewhere(uint8_t state)
{
	return (state & PAGE_ELSEWHERE) == PAGE_ELSEWHERE;
}

static inline bool is_owned(uint8_t state)
{
	return state & PLACE_MASK && !is_elsewhere(state);
}

/* A chunk's account: these flags say how the pages that it owns are to be counted. */
enum {
	CHUNK_OF_FILE = 1,	 /* page cache, for which PLACE_SWAP means dropped */
	CHUNK_IN_OWN_CGROUP = 2, /* charged to a cgroup of the map's service */
	CHUNK_IN_OTHERS_CGROUP = 4,
	ACCOUNTS = 6
};

/* Why some of a chunk's pages are elsewhere. */
enum {
	SHARES_FILE = 1,
	SHARES_FORKED = 2
};

/* A temperature is a shim's or a watcher's rating of a page, from 0 (cold) to 100. */
enum {
	TEMPERATURE_UNKNOWN = -1,
	TEMPERATURE_HOT = 50,
	TEMPERATURE_MAX = 100
};
enum {
	/*
	 * A page that has been idle this long is taken to cost nothing. Longer is safer for pages
	 * that are used periodically; shorter frees DRAM sooner.
	 */
	IDLE_PROVEN_S = 10,
	/* What a page reads as when a shim has reported it cold. */
	IDLE_FOREVER_S = UINT16_MAX
};

struct sample {
	uint64_t address;
	float stall_ns; /* the stall time that this sample stands for */
};

/* The low bit of a page's level, in a chunk whose levels differ. See `guessed` in struct fit. */
enum {
	LEVEL_GUESSED = 1
};

/* One aligned 2 MiB of the space. All zero is an empty chunk. */
struct chunk {
	struct plane state;
	struct plane evidence; /* from shims and accessed bits; see evidence.h */
	struct plane level;    /* estimated counts, on the scale of level.h */
	struct plane touches;  /* see touches.h */
	struct tally tally;    /* raw sample counts */
	/* Counts and stall time are all inflated by the map's gain. */
	float count, stall_ns;
	/* The count and gain at the last fit, and the number of pieces that it found. */
	float fitted_count, fitted_gain, fitted_pieces;
	float recent; /* samples of the last second or two, not inflated */
	/* Times on the map's own clock, `observed_s`. */
	float sampled_at_s, probed_at_s, scanned_at_s;
	float contradicted_at_s; /* when a sample last fell on a page that a shim calls idle */
	float touch_rate;	 /* its part of the map's */
	uint16_t resident;	 /* pages in FAST or SLOW */
	uint16_t owned;		 /* pages in any place that are not elsewhere */
	uint8_t account, sharing;
	uint8_t scans; /* how many scans of its accessed bits `touches` averages */
	uint8_t node;  /* where its fast pages are */
	bool huge;
};

enum {
	BLOCK_ORDER = 6,
	BLOCK_CHUNKS = 1 << BLOCK_ORDER,
	BLOCK_PAGES = BLOCK_CHUNKS * CHUNK_PAGES
};

/*
 * The levels of a chunk's least valuable fast page and most valuable slow page. curve_build()
 * records them, so that ranking can skip most chunks.
 */
struct extremes {
	uint8_t worst_fast, best_slow;
};

struct block {
	uint64_t first_page;
	struct chunk *chunks; /* BLOCK_CHUNKS of each */
	struct extremes *extremes;
};

struct heatmap {
	VEC(struct block) blocks; /* sorted */
	size_t blocks_skipped;	  /* a hint for heatmap_chunk() */
	uint64_t pages[PLACES];	  /* pages[PLACE_NONE] is not kept */
	uint64_t owned[ACCOUNTS][PLACES];

	double min_half_life_s; /* samples never fade faster than this */
	double observed_s;	/* the sum of all rounds so far */
	double stall_rate;	/* ns a second, lately */
	double busy_rate;	/* CPU time, likewise */
	double rate_weight;	/* corrects the start-up bias of those two averages */
	uint64_t total_samples;

	/*
	 * Old samples fade without being touched: each new one counts `gain` times, and the gain
	 * grows.
	 */
	float gain;
	double count, stall_ns;
	double pace; /* inflates stall time too; see heatmap_change_pace() */
	/*
	 * The count that the estimator takes for one sample. Faded counts vary as if this were gain
	 * / 2, but then a single fresh sample would pass for two, so it lies between that and the
	 * gain.
	 */
	float unit;
	double gains, squared_gains; /* summed over all samples */
	uint64_t round_samples;	     /* since the last fit */
	double unfitted_s;	     /* time since the last fit */
	double round_stall_ns, round_squared_ns;
	double samples_since_training; /* since the prior was last updated */
	double samples_since_restart;  /* since it was last compared with a fresh one */
	/* Samples of the last second or two, and those among them that hit slow pages. */
	double recent, recent_slow;
	/*
	 * While too many samples hit the slow tier for no known reason, this counts samples, and
	 * lengthens the half-life to match. See track_unexplained_slow().
	 */
	double unexplained_slow_samples;
	double novel_s;		   /* how long the samples have been landing in new places */
	bool young;		   /* too few samples so far: every estimate is a guess */
	bool expects_more_samples; /* more samples will soon settle what is now guessed */
	float background;	   /* the estimated count of a page in an unsampled chunk */
	float pieces;		   /* how many separate pieces the samples come from */
	size_t refit_from;	   /* the block at which the last round ran out of time */
	struct prior prior;
	/* The cost model for pages that accessed-bit scans find touched only sometimes. */
	struct {
		float slowness;			  /* the slow tier's latency over DRAM's */
		bool samples_suffice;		  /* the samples are dense enough to decide alone */
		double rate;			  /* the pages' rates of touches, summed */
		double rate_s, samples, stall_ns; /* these fade */
		float price; /* stall in DRAM, in ns a second for each unit of rate */
	} touches;
};

/* Neighbouring pages of one chunk that have the same state and estimates. */
struct run {
	uint64_t page;
	float stall; /* of each page where it is now, in ns a second */
	/*
	 * Each page's weight when time that no sample explains is shared out. It is 1, or less for
	 * a page that is seldom touched.
	 */
	float exposure;
	uint16_t pages;
	uint16_t idle_s; /* known to be untouched for this long; 0 if in use or unknown */
	uint8_t state;
	int8_t temperature;
	bool huge;
	bool guessed; /* no sample of its own supports `stall`, and one should come soon */
};

struct heatmap *heatmap_new(void);
void heatmap_free(struct heatmap *map);

/* The chunk that holds a page. heatmap_find() gives NULL where heatmap_chunk() makes one. */
struct chunk *heatmap_find(const struct heatmap *map, uint64_t page);
struct chunk *heatmap_chunk(struct heatmap *map, uint64_t page);

/* Within the loop `chunk` is a chunk and `first` its first page. `break` does not end it. */
#define heatmap_each_chunk(map, chunk, first)                                          \
	vec_each(block_, &(map)->blocks)                                               \
		for (uint64_t first = block_->first_page, once_ = 1; once_; once_ = 0) \
			for (struct chunk *chunk = block_->chunks;                     \
			     (chunk) < block_->chunks + BLOCK_CHUNKS;                  \
			     (chunk)++, (first) += CHUNK_PAGES)

/* Within that loop, the chunk's extremes. */
#define heatmap_extremes(chunk) (&block_->extremes[(chunk)-block_->chunks])

/* Where pages are */

uint8_t heatmap_state(const struct heatmap *map, uint64_t page);

static inline enum place heatmap_place(const struct heatmap *map, uint64_t page)
{
	return heatmap_state(map, page) & PLACE_MASK;
}

void heatmap_store_states(struct heatmap *map, struct chunk *chunk,
			  const uint8_t states[CHUNK_PAGES]);
/* Clear, and then set, bits in the pages' states. Missing chunks are created. */
void heatmap_change_states(struct heatmap *map, uint64_t page, uint64_t pages, uint8_t clear,
			   uint8_t set);
void heatmap_set_account(struct heatmap *map, struct chunk *chunk, uint8_t account);
/* How many of the pages in this place another map owns. */
uint64_t heatmap_elsewhere(const struct heatmap *map, enum place place);
void heatmap_clear_flags(struct heatmap *map, uint8_t flags);
/* Forget every chunk that starts in [page, end). */
void heatmap_forget(struct heatmap *map, uint64_t page, uint64_t end);

/* What they cost */

/* Count samples. The estimates do not change until the next fit. */
void heatmap_add_samples(struct heatmap *map, const struct sample *samples, size_t count);
/*
 * From now on samples come `factor` times as often, and each stands for less time. Without this
 * call, one sample taken at a low rate would give its chunk as much stall time as many taken at a
 * high rate.
 */
void heatmap_change_pace(struct heatmap *map, double factor);
/* End a round, in which the process used busy_s of CPU time: age and refit the estimates. */
void heatmap_advance(struct heatmap *map, double seconds, double busy_s);
/* The two halves of heatmap_advance(), for a caller that puts off the costly fit. */
void heatmap_pass_time(struct heatmap *map, double seconds, double busy_s);
void heatmap_fit(struct heatmap *map);

/*
 * A chunk's runs, leaving out absent pages. A huge page is one run with its pages' mean, unless
 * heatmap_fine_runs() is asked.
 */
unsigned heatmap_runs(const struct heatmap *map, const struct chunk *chunk, uint64_t first,
		      struct run runs[CHUNK_PAGES]);
unsigned heatmap_fine_runs(const struct heatmap *map, const struct chunk *chunk, uint64_t first,
			   struct run runs[CHUNK_PAGES]);
/* For a pass over all runs: start loading those of a chunk that will soon come up. */
void heatmap_prefetch_after(const struct chunk *chunk, uint64_t first);
