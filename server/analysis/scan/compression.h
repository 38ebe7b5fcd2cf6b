/*
 * compression.h - how much DRAM a process's cold pages would still take in zram or zswap.
 *
 * A few resident pages are read and compressed, and only their sizes are kept. Nothing is paged in
 * or out. The process can delay this, so it is for a job.
 */
#pragma once

#include "server/analysis/scan/smaps.h"
#include "server/host/roots.h"

/* Stands for the kernel's algorithm. */
enum compressor {
	COMPRESSOR_NONE, /* swap is on disk, or there is none */
	COMPRESSOR_FAST, /* lzo or lz4 */
	COMPRESSOR_STRONG
};

enum compressor compressor_in_use(struct roots roots);

/* Open files of the process in procfs. */
struct memory_files {
	int pagemap, mem;
};

/* The share of their size that the entries' unused pages would take. Negative if none was read. */
double compression_estimate(enum compressor compressor, struct memory_files files,
			    const smaps_list *entries);
