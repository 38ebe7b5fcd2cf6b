/*
 * sampler.h - the pipeline, as a machine that one thread steps and that can stop between steps:
 *
 *     wait -> mark, if due -> clear accessed bits -> sample writes -> read bits -> report
 *
 * The GIL is borrowed for slices of marking, and while mappings are in pieces if the program has
 * imported mmap. Other threads may use only `stopping`, `snapshot` and `table`, by their rules.
 */
#pragma once

#include "marking.h"

#include <stdatomic.h>

#include "arrivals.h"
#include "census.h"
#include "rhythm.h"
#include "uplink.h"
#include "watch.h"

enum {
	MAX_NODES = 1024,
	CROWDING_COLLECTIONS = 3,
};

enum source {
	SOURCE_ACCESSED,
	SOURCE_USERFAULTFD,
	SOURCE_SOFT_DIRTY,
	SOURCE_FAULTS,
	NR_SOURCES
};

/* A source's state is 0 while in use, or else a negative errno or one of these. */
enum {
	SOURCE_UNTRIED = 1,
	SOURCE_OFF,
	SOURCE_NOT_NEEDED
};

struct settings {
	uint32_t slow_nodes[MAX_NODES];
	size_t nr_slow_nodes;
	uint64_t pressure_bytes; /* active while less fast memory is free */
	int64_t interval_ns;
	double overhead;
	unsigned sources;  /* a bit for each that may be used */
	int freezes;	   /* the heap, whenever it has grown and settled */
	int grades;	   /* hot pages, by sampling writes for the linear model */
	bool sees_objects; /* it was started in the main interpreter */
	char class_name[256], policy[256];
};

/* Copied under snapshot_lock. */
struct snapshot {
	bool active;
	int sources[NR_SOURCES];
	struct page_totals pages;
	double utilisation;
	uint64_t windows, windows_discarded, markings, objects, samples, writes, named;
	int64_t cpu_ns, program_ns, longest_pause_ns;
	struct warnings warnings;
	struct standing standing;
	size_t nr_watched; /* the last complete histories */
	uintptr_t watched[WATCH_MAX_PAGES];
	struct activity activity[WATCH_MAX_PAGES];
};

enum phase {
	PHASE_WAIT,
	PHASE_MARK,
	PHASE_SAMPLE,
	PHASE_READ
};

enum marking_obstacle {
	OBSTACLE_NONE,
	OBSTACLE_SWAP,
	OBSTACLE_GIL,
	OBSTACLE_SUBINTERPRETER,
	OBSTACLE_LASTING_BITS, /* of shared pages, which could not be cleared afterwards */
};

struct sampler {
	struct settings settings;
	struct application application;
	atomic_bool stopping;
	int64_t first_step_ns; /* 0: at once, even if it is stopped meanwhile */
	bool reshapes_under_gil;

	enum phase phase;
	int64_t step_due_ns, uplink_due_ns, pressure_due_ns;
	int64_t pressed_at_ns, threads_chosen_at_ns, paid_at_ns, paid_cpu_ns, surveyed_at_ns;
	struct budget own_budget;
	struct rhythm rhythm;
	int64_t unchecked_since_ns; /* a collection spoilt the bits; 0 once that has been dealt with
				     */
	uint64_t frozen_bytes;
	bool heap_disturbed; /* since the last survey */

	struct marking marking;
	struct inventory *inventory;
	struct marked {
		int64_t at_ns;
		uint64_t heap_bytes, object_bytes, young_collections;
	} marked;
	unsigned marking_restarts;
	enum marking_obstacle marking_obstacle;
	int64_t gil_missed_since_ns, marking_retry_ns;

	struct page_table table;
	struct census census;
	struct watch watch;
	int64_t sample_ns, armed_at_ns;
	bool window_is_cut;		   /* short, or partly read, because of collections */
	unsigned collections_since_window; /* the last whole one */
	unsigned sample, look;
	struct arrivals arrivals;
	bool window_may_extend;

	struct uplink uplink;
	struct snapshot state, snapshot;
	pthread_mutex_t snapshot_lock;
};

/* A forked child passes its copy of the parent's sampler, to keep the inventory. */
struct sampler *sampler_new(const struct settings *settings, struct sampler *parent);

/* With no thread stepping it. */
void sampler_free(struct sampler *sampler, bool forked);

/* Its thread could not be started. */
void sampler_note_failure(struct sampler *sampler, int error);

/* Without the GIL. Gives the time at which to step again. */
int64_t sampler_step(struct sampler *sampler);

/* For the phases, which are in phases.c and marking_phase.c. */
int64_t sampler_run_phase(struct sampler *sampler, int64_t now_ns);
bool sampler_begin_marking(struct sampler *sampler, int64_t now_ns);
int64_t sampler_mark(struct sampler *sampler, int64_t now_ns);
void sampler_publish_findings(struct sampler *sampler);

/* True if a full collection has spoilt the accessed bits since the last call. */
bool sampler_take_pulse(struct sampler *sampler);

/* Is so much of the heap hot that tiering has little to move? */
bool sampler_is_crowded(const struct sampler *sampler);

static inline int64_t window_ns(const struct sampler *sampler)
{
	return HISTORY * sampler->settings.interval_ns;
}
