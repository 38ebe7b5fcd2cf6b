/*
 * footprint.h - adding up what the processes of a service map, so that each page counts once.
 *
 * The kernel gives accessed bits only as one count for each mapping of each process. That is exact
 * for a mapping whose pages nobody else has. For one that is shared, the counts of its users may
 * overlap in any way, so we keep bounds: what was surely used, and what surely was not.
 * The rest is unknown. Nothing here makes a system call, and all sizes are in bytes.
 */
#pragma once

#include <stdbool.h>

#include "common/vec.h"
#include "server/workload/layout.h"

enum memory_kind {
	MEMORY_PRIVATE, /* anonymous, also where fork() has left it shared */
	MEMORY_SHARED,	/* tmpfs, memfds, and System V, POSIX or anonymous shared memory */
	MEMORY_CACHE,	/* of files, mapped or not */
	MEMORY_KINDS
};

/* cold + used <= total, and the difference is unknown. */
struct coldness {
	uint64_t total, cold, used;
	uint64_t cold_exclusive; /* mapped by one process, so that it can be paged out by address */
};

enum {
	/* The pages of a shared mapping that are looked up. More is exacter, at a read each. */
	PRESENCE_SAMPLES = 2048,
	PRESENCE_WORDS = PRESENCE_SAMPLES / 64
};

/* The same in every process that has the mapping. For anonymous memory, `first` is its address. */
struct mapping_key {
	struct file_id file;
	uint64_t first, pages;
};

/* One process's use of a mapping in which some pages are shared. The sizes are those of smaps. */
struct shared_use {
	struct mapping_key key;
	enum memory_kind kind;
	uint64_t pss, exclusive, shared, referenced;
	/* Which of the sampled pages it has in its page tables, if that was looked up. */
	bool has_presence;
	uint64_t presence[PRESENCE_WORDS];
};

/* Of one process, or of all those of a service. */
struct footprint {
	struct coldness kinds[MEMORY_KINDS];
	uint64_t locked;  /* or pinned; it counts as used */
	uint64_t hugetlb; /* the most that one process has; it is in none of the kinds */
	/* Of the cold memory whose contents were sampled: its size, and its size in zram. */
	double sampled, compressed;
};

typedef VEC(struct shared_use) shared_use_list;

struct footprint_sum {
	struct footprint footprint;
	VEC(struct shared_sum *) sums; /* sorted by key; not yet in the footprint */
};

/* The distance between the sampled pages of a mapping. */
static inline uint64_t presence_stride(const struct mapping_key *key)
{
	return howmany(key->pages, PRESENCE_SAMPLES);
}

/* `own` is the process's footprint without the mappings in `uses`. */
void footprint_add(struct footprint_sum *total, const struct footprint *own,
		   const shared_use_list *uses);
/* After the last process: moves the shared mappings into the footprint, and frees them. */
void footprint_finish(struct footprint_sum *total);
