/* page_probe.h - when to look at every page of a process (see page_look.h), and what to make of it.
 */
#pragma once

#include "server/sources/damon_sysfs.h"
#include "server/workload/process.h"

struct page_probe;

enum probe_purpose {
	/* Short windows with rests between, while samples are too thin to place pages by. */
	PROBE_RATES,
	/* Long windows that follow each other. It is then the process's only watcher. */
	PROBE_IDLENESS,
};

/* DAMON's commands go to its worker, and to the slot DAMON_PROBE_SLOT. */
struct damon_lane {
	struct damon sysfs;
	struct worker worker;
	int64_t progress_ms; /* when the worker last finished a job, or was given its first */
};

struct page_probe *page_probe_open(struct process *process, struct damon_lane *lane,
				   enum probe_purpose purpose);
/* Once a round. False if looks do not work on this kernel, or for this process. */
bool page_probe_poll(struct page_probe *probe);
void page_probe_close(struct page_probe *probe);
