/*
 * space.h - a set of pages that are ranked and placed together.
 *
 * A space has one heat map, one value curve and one instance of a policy. Each process has one for
 * its private pages, and each service has one more for its shared pages (sharing.h).
 */
#pragma once

#include "common/qos.h"
#include "policies/policy.h"
#include "server/base/quota.h"
#include "server/host/node_set.h"
#include "server/host/swap.h"
#include "server/workload/observer.h"

/* Counts of pages whose moves the kernel has confirmed. */
struct totals {
	uint64_t promoted, demoted, paged_out, dropped, failed;
	uint64_t refaulted; /* came back from swap */
	uint64_t reread;    /* came back from a file */
	uint64_t undone;    /* moved back by someone else */
};

struct last_move {
	uint64_t pages;
	int64_t at_ms;
};

/* What came of the orders so far. */
struct move_log {
	struct last_move promotion, demotion, page_out, drop;
	int error;	     /* the errno of the last move that failed as a whole, or 0 */
	const char *held_by; /* the cgroup setting that cut the last eviction short, or NULL */
	int64_t held_at_ms;
	bool was_late;			/* the last order took longer than a plan waits */
	uint64_t prefetch_key;		/* where bringing shared memory back goes on */
	struct compression compression; /* of the page-outs that were measured, in all */
};

/* The state of the survey, which keeps the record of where pages are in step with the kernel. */
struct survey_status {
	bool running, complete, wanted, failed; /* `complete` once a whole pass has succeeded */
	int64_t finished_ns, cost_ns;
	unsigned charges; /* those of its service's cgroups when the last pass began */
};

struct space {
	struct service *service; /* NULL once its process is no longer managed */
	struct process *process; /* whose private pages it holds; NULL for the shared ones */

	struct heatmap *map;
	struct survey_status survey;
	double warm_at_s; /* by the map's clock; until then samples are too few to move by */
	const char *sampler, *watcher; /* the names of the sources that serve it, or NULL */
	struct node_set nodes;	       /* where its pages may go */
	int home;		       /* the position of the node that it last ran on */

	struct policy_instance policy;
	char policy_spec[POLICY_SIZE];
	struct curve curve;
	bool curve_is_stale;
	bool heat_has_changed; /* the curve ignores this while its service rests */

	struct charge heap;
	int64_t heap_refused_ms; /* when it was last kept from growing; 0 if never */

	bool moving; /* an order is out */
	/* What tierd has added to the fast tier here, less what it has taken out. */
	int64_t net_promoted;
	struct move_log moves;
	struct totals totals;
	struct observer_slots slots;
};

void space_init(struct space *space, struct process *process);
void space_destroy(struct space *space);
/* Take a reference to the process or service that holds the space. */
struct space *space_hold(struct space *space);
void space_put(struct space *space);

/*
 * Charge the space's present size to its user's heap quota. Returns how many more bytes it may
 * take.
 */
uint64_t space_heap_room(struct space *space);
void space_note_heap_refusal(struct space *space);
/* Whether its map has a place for this page, or may grow to make one. */
bool space_may_cover(struct space *space, uint64_t page);

/* After its service's limits changed. */
void space_choose_policy(struct space *space);
/* Hold moves back for a moment, until there are samples to go by. */
void space_warm_up(struct space *space);
void space_take_samples(struct space *space, const struct sample *samples, size_t count);
/* End a round of observation, in which its users ran for `busy_s`. */
void space_advance(struct space *space, double seconds, double busy_s);
/* Turn the latest samples into estimates now, whatever it costs. */
void space_fit(struct space *space);
/* Add to its totals, and to those of its service. */
void space_count(struct space *space, const struct totals *more);

/* The value curve, rebuilt if it is stale. */
const struct curve *space_curve(struct space *space);

void totals_add(struct totals *sum, const struct totals *more);
void last_move_add(struct last_move *last, uint64_t pages);
