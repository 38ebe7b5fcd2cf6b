/*
 * survey.h - keeping a heat map's record of where a process's pages are in step with the kernel.
 *
 * A pass reads the process's mappings and page tables. It runs as a series of jobs, called slices,
 * and the loop merges each slice into the map. That is also how tierd learns of new memory, of
 * pages that came back from swap and of moves that the kernel undid.
 */
#pragma once

#include "server/workload/backing.h"
#include "server/workload/sparse_search.h"

struct process;

struct survey {
	uint64_t cursor; /* the page at which the next slice starts */
	int64_t pass_cost_ns;
	unsigned pass_charges;
	bool shared_changed;	 /* in this pass */
	int64_t cpu_ns;		 /* the process's, when the last pass began */
	uint64_t resident_pages; /* likewise */
	struct holes {
		unsigned run, all; /* empty chunks asked about: in a row, and in this pass */
		bool passed_over;
	} holes;
	struct sparse_search sparse;

	/* These belong to the job while one is running. */
	struct restrictions restrictions;
	struct backings backings;
	uint64_t restrictions_key;
	int64_t restrictions_read_ns, restrictions_cost_ns;
};

/* Start a pass if one is due. They come as often as their cost allows. */
void survey_if_due(struct process *process);
