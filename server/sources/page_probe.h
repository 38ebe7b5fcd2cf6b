/*
 * page_probe.h - the accessed bit of every page, on a kernel that has DAMON but no idle bitmap.
 *
 * Writing to clear_refs clears a process's accessed bits and its pages' "referenced" flags. A
 * little later DAMON goes once over those frames, and sets the flag of each that has been accessed
 * since. /proc/kpageflags then shows it. This needs Linux 6.10, with MGLRU on.
 */
#pragma once

#include "server/sources/damon_sysfs.h"
#include "server/workload/process.h"

struct page_probe;

/* DAMON's commands go to this worker, and to the slot DAMON_PROBE_SLOT. */
struct page_probe *page_probe_open(struct process *process, const struct damon *damon,
				   struct worker *worker);
/*
 * Once a round. It looks only while the samples are too thin for a placement that depends on them.
 */
void page_probe_poll(struct page_probe *probe);
void page_probe_close(struct page_probe *probe);
