#include "shim/c/scan.h"

#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

#include "shim/c/coldfile.h"
#include "shim/c/epoch.h"

/* More makes fewer, larger reads, and brings in more that a partial scan does not need. */
#define READ_AHEAD_BYTES (2 * MIB)
/* The kernel reads no more for one call than the disk's own read-ahead, which is often this. */
#define ADVICE_BYTES (128 * KIB)

enum {
	/*
	 * Read-ahead begins after this many cold objects. Fewer would read megabytes for a child
	 * that only looks something up; more leaves a real scan waiting on single pages.
	 */
	READS_BEFORE_READ_AHEAD = 64,
	/*
	 * A child that stores this many objects is a worker, and gets a collector. Fewer would make
	 * a snapshot's child copy the pages that it shares; more leaves a worker untiered for
	 * longer.
	 */
	MAX_STORES_WHILE_SCANNING = 4096,
};

__thread unsigned scan_depth;
bool child_is_scanning;

static uint32_t scan_number;
static __thread unsigned cold_reads;
static unsigned publications;
static bool scan_has_ended;

/* The collector's. */
static pid_t parent, forking_process;
static uint64_t scan_end_epoch;
static bool has_forked;

void tobj_scan_begin(void)
{
	if (!scan_depth++) {
		cold_reads = 0;
		add_relaxed(&scan_number, 1);
	}
}

void tobj_scan_end(void)
{
	if (scan_depth && !--scan_depth)
		store_relaxed(&scan_has_ended, true);
}

void scan_read_ahead(const void *object)
{
	if (heap_of_address(object) != TOBJ_HEAP_COLD || cold_reads++ < READS_BEFORE_READ_AHEAD)
		return;

	struct span *span = span_at(object);
	uint32_t number = load_relaxed(&scan_number);
	char *start = (char *)((uintptr_t)object & -READ_AHEAD_BYTES);
	int saved_errno = errno;

	if (!span || load_relaxed(&span->read_ahead_in) == number)
		return;
	for (char *unit = start; unit < start + READ_AHEAD_BYTES; unit += UNIT_SIZE)
		if ((span = span_at(unit)))
			store_relaxed(&span->read_ahead_in, number);
	for (size_t offset = 0; offset < READ_AHEAD_BYTES; offset += ADVICE_BYTES)
		madvise(start + offset, ADVICE_BYTES, MADV_WILLNEED);
	errno = saved_errno;
}

void scan_note_publication(void)
{
	if (add_relaxed(&publications, 1) >= MAX_STORES_WHILE_SCANNING)
		scan_end_in_child();
}

void scan_end_in_child(void)
{
	store_relaxed(&child_is_scanning, false);
}

bool scan_child_allows_moves(void)
{
	if (!parent)
		return true;
	if (getppid() != parent)
		scan_end_in_child();
	if (load_ordered(&child_is_scanning))
		return false;
	if (!scan_end_epoch)
		scan_end_epoch = epoch_advance();
	if (epoch_has_passed(scan_end_epoch, EPOCH_FENCE))
		parent = 0;
	return !parent;
}

bool scan_has_left_pages(void)
{
	bool child_has_ended = has_forked && !coldfile_last_child_remains();

	if (child_has_ended)
		has_forked = false;

	bool thread_has_scanned = exchange(&scan_has_ended, false);

	return thread_has_scanned || child_has_ended;
}

void scan_before_fork(void)
{
	forking_process = getpid();
}

void scan_after_fork_in_parent(void)
{
	has_forked = true;
}

void scan_after_fork_in_child(void)
{
	parent = forking_process;
	child_is_scanning = true;
	scan_end_epoch = publications = cold_reads = 0;
	scan_number++;
}
