#include "server/mover/advise.h"

#include <limits.h>
#include <sys/mman.h>
#include <sys/uio.h>

#include "server/host/pidfd.h"
#include "server/mover/migrate.h"
#include "server/workload/pagemap.h"

/*
 * The kernel stops at the first range that it refuses, such as one just unmapped or locked. So skip
 * that range and go on. At most `max_pages` of each move are advised.
 */
static int advise(const struct target *target, const struct move *moves, size_t count,
		  unsigned max_pages, int advice)
{
	struct iovec ranges[IOV_MAX];

	while (count) {
		size_t asked = MIN(count, IOV_MAX), done = 0;

		for (size_t i = 0; i < asked; i++)
			ranges[i] = (struct iovec){ (void *)(moves[i].page << PAGE_SHIFT),
						    MIN(moves[i].pages, max_pages) * PAGE_BYTES };

		ssize_t bytes = sys_process_madvise(target->pidfd, ranges, asked, advice);

		if (bytes < 0 && errno != EINVAL && errno != ENOMEM && errno != EAGAIN)
			return -errno;
		while (done < asked && bytes >= (ssize_t)ranges[done].iov_len)
			bytes -= ranges[done++].iov_len;
		done = MIN(done + 1, asked);
		moves += done;
		count -= done;
	}
	return 0;
}

/* The call reports success even when it moves nothing, so only the page tables can confirm. */
static void confirm(const struct target *target, const struct move *moves, size_t count,
		    enum place place, outcome_list *outcomes)
{
	uint64_t entries[CHUNK_PAGES];

	for (const struct move *move = moves; move < moves + count; move++) {
		pagemap_read(target->pagemap, move->page, move->pages, entries);
		for (unsigned i = 0; i < move->pages; i++) {
			bool present = entries[i] & PAGEMAP_PRESENT;
			/*
			 * Only a private page leaves a swap entry in the page table when it goes.
			 */
			bool evicted = target->is_shared ? !present : pagemap_in_swap(entries[i]);
			bool arrived = place == PLACE_SWAP ? evicted : present;

			/*
			 * A page that was freed, if only lazily, counts as neither moved nor
			 * failed.
			 */
			if (arrived || present || pagemap_in_swap(entries[i]))
				outcome_add(outcomes, move->page + i, arrived ? place : PLACE_NONE);
		}
	}
}

int advise_page_out(const struct target *target, const struct move *moves, size_t count,
		    outcome_list *outcomes)
{
	int error = advise(target, moves, count, CHUNK_PAGES, MADV_PAGEOUT);

	if (!error)
		confirm(target, moves, count, PLACE_SWAP, outcomes);
	return error;
}

int advise_prefetch(const struct target *target, const struct move *moves, size_t count,
		    outcome_list *outcomes)
{
	void *addresses[CHUNK_PAGES];
	int error = advise(target, moves, count, CHUNK_PAGES, MADV_WILLNEED);

	/*
	 * The advice fails once the process's first thread has exited, but the touch below still
	 * works.
	 */
	if (error && error != -ESRCH)
		return error;
	/* That only filled the swap cache; the process would still fault on every page. */
	for (const struct move *move = moves; move < moves + count; move++) {
		for (unsigned i = 0; i < move->pages; i++)
			addresses[i] = (void *)((move->page + i) << PAGE_SHIFT);
		touch_pages(target->pid, addresses, move->pages);
	}
	confirm(target, moves, count, PLACE_FAST, outcomes);
	return 0;
}

/* MADV_COLD on a part of a huge page makes the kernel split it. */
int advise_split(const struct target *target, const struct move *moves, size_t count)
{
	return advise(target, moves, count, 1, MADV_COLD);
}
