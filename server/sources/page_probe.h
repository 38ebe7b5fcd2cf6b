/*
 * page_probe.h - scheduling the accessed-bit scans of one process, and recording what they find.
 *
 * A scan (accessed_scan.h) is three jobs. The first clears the bits. After a window of time, the
 * second looks up the process's frames, and the third has DAMON read the bits. Windows and rests
 * are stretched so that scanning stays within a share of one CPU.
 */
#pragma once

#include "server/sources/damon_sysfs.h"
#include "server/workload/process.h"

struct page_probe;

enum probe_purpose {
	/* Measure how often pages are touched, with short windows, while samples are sparse. */
	PROBE_RATES,
	/* Find idle pages, with long windows back to back. The probe is then the only watcher. */
	PROBE_IDLENESS,
};

/* The channel to DAMON: commands run on this worker, and scans use DAMON_PROBE_SLOT. */
struct damon_channel {
	struct damon sysfs;
	struct worker worker;
	int64_t progress_ms; /* when the worker last finished a job, or was given its first */
};

struct page_probe *page_probe_open(struct process *process, struct damon_channel *channel,
				   enum probe_purpose purpose);
/* Call once a round. False if scans do not work on this kernel, or for this process. */
bool page_probe_poll(struct page_probe *probe);
void page_probe_close(struct page_probe *probe);
