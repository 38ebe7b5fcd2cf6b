#include "server/mover/migrate.h"

#include <limits.h>
#include <numaif.h>
#include <sys/uio.h>

#include "server/host/procfs.h"
#include "server/host/topology.h"
#include "server/workload/pagemap.h"

enum {
	/*
	 * A page may be locked or pinned for a moment. More attempts move more such pages, and
	 * waste more time on those that never move.
	 */
	ATTEMPTS = 3,
	MAX_CALLS = 64, /* in one attempt: each interrupts other CPUs */
	UNWRITTEN = INT_MIN
};

struct batch {
	void *addresses[BATCH_PAGES];
	int status[BATCH_PAGES];
	bool tail[BATCH_PAGES]; /* of a huge page, which goes with its head */
	size_t count;
};

struct request {
	void *addresses[BATCH_PAGES];
	int nodes[BATCH_PAGES], status[BATCH_PAGES];
	size_t count;
};

void touch_pages(pid_t pid, void *const *addresses, size_t count)
{
	struct iovec remote[IOV_MAX];
	char bytes[IOV_MAX];

	while (count) {
		size_t asked = MIN(count, IOV_MAX);

		for (size_t i = 0; i < asked; i++)
			remote[i] = (struct iovec){ addresses[i], 1 };

		ssize_t got =
			process_vm_readv(pid, &(struct iovec){ bytes, asked }, 1, remote, asked, 0);

		if (got < 0 && errno != EFAULT)
			return;
		/* It stops at the first page that it cannot read. */
		asked = MIN(asked, (size_t)MAX(got, 0) + 1);
		addresses += asked;
		count -= asked;
	}
}

/*
 * Linux 6.1 answers ENOENT for a page that is protected for a NUMA hint fault, until it is touched.
 */
static void disarm(const struct migration *migration, struct batch *batch)
{
	void *armed[BATCH_PAGES];
	size_t count = 0;

	for (size_t i = 0; i < batch->count; i++) {
		uint64_t entry;

		if (batch->status[i] == -ENOENT && !batch->tail[i] &&
		    pagemap_read(migration->target.pagemap,
				 (uintptr_t)batch->addresses[i] >> PAGE_SHIFT, 1, &entry) &&
		    entry & PAGEMAP_PRESENT)
			armed[count++] = batch->addresses[i];
	}
	touch_pages(migration->target.pid, armed, count);
}

/* MPOL_MF_MOVE_ALL needs CAP_SYS_NICE. Without that, move the pages that are not shared. */
static long call_kernel(const struct migration *migration, struct request *request, size_t first)
{
	pid_t pid = migration->target.pid;
	size_t count = request->count - first;
	long result = -1;

	if (migration->shared_too)
		result = move_pages(pid, count, request->addresses + first, request->nodes + first,
				    request->status + first, MPOL_MF_MOVE_ALL);
	if (!migration->shared_too || (result < 0 && errno == EPERM))
		result = move_pages(pid, count, request->addresses + first, request->nodes + first,
				    request->status + first, MPOL_MF_MOVE);
	return result < 0 ? -errno : result;
}

/*
 * The kernel migrates what it has gathered whenever it meets a page that it cannot add, such as a
 * folio's second page. If one of those fails, it abandons the rest of the list and counts them as
 * failed too. Asking again from the start would end at the same place, so go on after the last
 * status that was written.
 */
static long ask_for_all(const struct migration *migration, struct request *request)
{
	size_t first = 0;
	long result = 0;

	for (int calls = 0; calls < MAX_CALLS && first < request->count; calls++) {
		size_t next = request->count;

		result = call_kernel(migration, request, first);
		while (next > first && request->status[next - 1] == UNWRITTEN)
			next--;
		if (next == first || result <= (long)(request->count - next))
			break;
		first = next;
	}
	return result;
}

/* Returns 1 if every page is now on the node, 0 if some are not, or a negative errno. */
static int attempt(const struct migration *migration, struct batch *batch)
{
	struct request request;

	request.count = 0;
	for (size_t i = 0; i < batch->count; i++) {
		if (batch->status[i] == migration->node || batch->tail[i])
			continue;
		request.addresses[request.count] = batch->addresses[i];
		request.nodes[request.count] = migration->node;
		request.status[request.count++] = UNWRITTEN;
	}

	long result = ask_for_all(migration, &request);
	bool confirmed = !result && request.count == batch->count;

	for (size_t i = 0; confirmed && i < request.count; i++)
		confirmed = (batch->status[i] = request.status[i]) == migration->node;
	if (confirmed)
		return 1;
	/* After any failure the statuses may be unwritten or false, so ask where the pages are. */
	if (move_pages(migration->target.pid, batch->count, batch->addresses, NULL, batch->status,
		       0) < 0)
		return -errno;
	confirmed = true;
	for (size_t i = 0; i < batch->count; i++) {
		confirmed = confirmed && batch->status[i] == migration->node;
		/* Its head moved without it: the huge page has been split. */
		if (batch->tail[i] &&
		    batch->status[i - (uintptr_t)batch->addresses[i] / PAGE_BYTES % CHUNK_PAGES] ==
			    migration->node)
			batch->tail[i] = false;
	}
	return result < 0 ? result : confirmed;
}

int migrate_batch(const struct migration *migration, const struct move *moves, size_t count,
		  outcome_list *outcomes)
{
	struct batch batch;
	int result = 0;

	batch.count = 0;
	for (const struct move *move = moves; move < moves + count; move++) {
		for (unsigned i = 0; i < move->pages; i++) {
			batch.addresses[batch.count] = (void *)((move->page + i) << PAGE_SHIFT);
			batch.status[batch.count] = UNWRITTEN;
			batch.tail[batch.count++] = move->huge && i;
		}
	}
	/* A page may be busy for only a moment. */
	for (int attempts = 0; !result && attempts < ATTEMPTS; attempts++) {
		if (attempts)
			disarm(migration, &batch);
		/*
		 * move_pages takes a pid, which could be reused. Checking the pidfd first narrows
		 * that race.
		 */
		if (pidfd_is_alive(migration->target.pidfd))
			result = attempt(migration, &batch);
		else
			result = -ESRCH;
	}
	for (size_t i = 0; i < batch.count; i++) {
		uint64_t page = (uintptr_t)batch.addresses[i] >> PAGE_SHIFT;

		if (batch.status[i] == migration->node)
			outcome_add(outcomes, page, migration->place);
		else if (result >= 0)
			outcome_add(outcomes, page, PLACE_NONE);
	}
	return MIN(result, 0);
}

void compress_onto_node(int node)
{
	struct node_set nodes = { 0 };

	if (node < 0) {
		set_mempolicy(MPOL_DEFAULT, NULL, 0);
		return;
	}
	node_set_add(&nodes, node);
	set_mempolicy(MPOL_PREFERRED, nodes.bits, NODE_IDS);
}
