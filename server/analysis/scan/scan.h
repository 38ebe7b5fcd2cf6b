/*
 * scan.h - one run of `tierctl scan`, which finds cold memory without managing or moving anything.
 *
 * A scan takes an inventory of the services, starts a watch on each process and a probe on each
 * service's unmapped pages, and waits. It then takes a second inventory, since processes come and
 * go, and reads each process. verdict.h and savings.h turn that into the report. Nothing is stored.
 *
 * The struct belongs to the loop's thread. All that touches procfs is a job (jobs.h).
 */
#pragma once

#include "server/analysis/scan/inventory.h"
#include "server/api/api.h"

enum scan_phase {
	SCAN_QUEUED,
	SCAN_LISTING,
	SCAN_STARTING,
	SCAN_OBSERVING,
	SCAN_LISTING_AGAIN,
	SCAN_READING,
	SCAN_DONE,
	SCAN_FAILED
};

struct scan {
	/* Set these, then begin. */
	struct api *api;
	struct scan_scope scope;
	double observe_s;

	enum scan_phase phase;
	grpc_status_code failure_code;
	struct error failure;
	struct inventory inventory;
	enum compressor compressor;
	VEC(pid_t) watched; /* sorted; other scans leave their accessed bits alone */
	int64_t observed_from_ms;
	/* What comes next in a pass over the inventory, and how many processes it has passed. */
	size_t next_service, next_process, passed;
	bool service_is_probed;
};

void scan_begin(struct scan *scan);
/* Does what can be done now. Call it a few times a second, until the scan is done or has failed. */
void scan_advance(struct scan *scan);
/* From 0 to 1. */
double scan_progress(const struct scan *scan);
/* In any phase. */
void scan_end(struct scan *scan);
