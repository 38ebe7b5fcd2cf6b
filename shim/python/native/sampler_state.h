/*
 * sampler_state.h - the settings and state that the phases of the sampler share.
 *
 * Only the sampler's thread changes this state. Other threads may set `stopping`, copy `snapshot`
 * under `snapshot_lock`, and read `table` as pages.h describes.
 */
#pragma once

#include "marking.h"

#include <stdatomic.h>

#include "aging.h"
#include "forecast.h"
#include "loop_detector.h"
#include "uplink.h"
#include "watch.h"

enum {
	MAX_NODES = 1024,
	/*
	 * After this many full collections without a whole window between them, the user is warned.
	 */
	FREQUENT_COLLECTIONS = 3,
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
	uint64_t pressure_bytes; /* sample only while the process can get less than this */
	int64_t interval_ns;
	double overhead;
	unsigned sources;  /* a bit for each that may be used */
	int freezes;	   /* call gc.freeze() whenever the heap has grown and settled */
	int grades;	   /* rank hot pages by the linear model, from samples of writes */
	bool sees_objects; /* it was started in the main interpreter */
	char class_name[256], policy[256];
};

/* What tierd.stats() returns. */
struct snapshot {
	bool active;
	int sources[NR_SOURCES];
	struct page_totals pages;
	double utilisation;
	uint64_t windows, windows_discarded, markings, objects, samples, writes, named;
	int64_t cpu_ns, program_ns, longest_pause_ns;
	struct warnings warnings;
	struct registration registration;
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

/* Why a marking that is due cannot run. */
enum marking_obstacle {
	OBSTACLE_NONE,
	OBSTACLE_SWAP,
	OBSTACLE_GIL,
	OBSTACLE_SUBINTERPRETER,
	OBSTACLE_SHARED_PAGES, /* marking would set accessed bits that cannot be cleared again */
};

struct sampler {
	struct settings settings;
	struct app_hooks hooks;
	atomic_bool stopping;
	int64_t first_step_ns; /* 0 means at once, even if it is stopped meanwhile */
	bool splits_under_gil; /* the program may call mmap.resize() */

	enum phase phase;
	int64_t step_due_ns, uplink_due_ns, pressure_due_ns;
	int64_t pressed_at_ns, threads_chosen_at_ns, earned_at_ns, earned_cpu_ns, surveyed_at_ns;
	struct budget thread_budget;
	struct forecast forecast;
	/* When a collection invalidated the bits; 0 once they are read again or withdrawn. */
	int64_t unchecked_since_ns;
	uint64_t frozen_bytes; /* the heap's size at the last gc.freeze() */
	/* Growth, a collection or a marking has touched the heap since the last survey. */
	bool heap_disturbed;

	struct marking marking;
	struct inventory *inventory;
	/* The state of the program at the end of the last marking. */
	struct marked {
		int64_t at_ns;
		uint64_t heap_bytes, object_bytes, young_collections;
	} marked;
	unsigned marking_restarts;
	enum marking_obstacle marking_obstacle;
	int64_t gil_missed_since_ns, marking_retry_ns;

	struct page_table table;
	struct aging aging;
	struct watch watch;
	int64_t sample_ns, armed_at_ns;
	bool window_is_cut;		   /* short, or partly read, because of collections */
	unsigned collections_since_window; /* since the last whole window */
	unsigned sample, poll;
	struct loop_detector loop;
	bool window_may_extend;

	struct uplink uplink;
	struct snapshot state;	  /* the working copy */
	struct snapshot snapshot; /* the copy that other threads read */
	pthread_mutex_t snapshot_lock;
};

/*
 * Update the forecast from the present state of the heap and the collector. Returns true if a full
 * collection has invalidated the accessed bits since the last call.
 */
bool sampler_poll_heap(struct sampler *sampler);

/* The length of a window that is neither cut short nor extended. */
static inline int64_t window_ns(const struct sampler *sampler)
{
	return HISTORY * sampler->settings.interval_ns;
}
