#include "server/analysis/scan/scan.h"

#include "common/clock.h"
#include "server/analysis/scan/jobs.h"
#include "server/analysis/scan/verdict.h"
#include "server/workload/membership.h"

enum {
	/* Jobs at once. More end a pass sooner, and leave managed services fewer turns. */
	ADMIN_WIDTH = 2,
	USER_WIDTH = 1,
	/* Shorter holds a scan up less for a stuck process; longer spares one on a busy host. */
	PROCESS_PATIENCE_MS = 10000,
	PATIENCE_MS_PER_GIB = 200,
	PROBE_PATIENCE_MS = 20000,
	LISTING_PATIENCE_MS = 30000,
};

/* The part of the progress bar that each of the two passes over the processes takes. */
#define PASS_SHARE 0.05

static VEC(struct scan *) scans;

struct listing_job {
	struct scan_job job;
	struct scan_scope scope;
	struct roots roots;
	struct topology topology;
	struct inventory earlier, inventory;
	enum compressor compressor;
};

/* `service` and `process` lie in the scan's inventory, so only done() may follow them. */
struct process_job {
	struct scan_job job;
	struct scanned_service *service;
	struct scanned_process *process;
	struct watch_terms terms;
	struct watch_record record;
	bool clear;
	struct watch_result result;
};

struct probe_job {
	struct scan_job job;
	struct scanned_service *service;
	struct roots roots;
	struct probe_target target;
	struct unmapped_probe probe;
};

#define fail_scan(scan, code, ...)                   \
	do {                                         \
		(scan)->phase = SCAN_FAILED;         \
		(scan)->failure_code = (code);       \
		fail(&(scan)->failure, __VA_ARGS__); \
	} while (0)

static void submit(struct scan *scan, struct scan_job *job)
{
	job->scan = scan;
	job->payer = scan->scope.caller.uid;
	job->is_free = scan->scope.caller.admin;
	scan_job_submit(&scan->api->workloads->pool, job);
}

static enum job_admission admit(const struct scan *scan, pid_t pid, uid_t uid)
{
	return scan_job_admit(scan, scan->scope.caller.admin ? ADMIN_WIDTH : USER_WIDTH, pid, uid);
}

/* Taking the inventory. */

static int compare_pids(const void *left, const void *right)
{
	return COMPARE(*(const pid_t *)left, *(const pid_t *)right);
}

static void list(struct scan_job *base)
{
	struct listing_job *job = container_of(base, struct listing_job, job);

	inventory_take(&job->inventory, &job->scope, job->roots, &job->topology);
	inventory_carry_over(&job->inventory, &job->earlier, job->roots);
	job->compressor = compressor_in_use(job->roots);
}

static void listed(struct scan_job *base)
{
	struct listing_job *job = container_of(base, struct listing_job, job);
	struct scan *scan = base->scan;
	const struct selector *unmatched = job->inventory.unmatched;

	if (scan->phase == SCAN_LISTING && unmatched) {
		fail_scan(scan, GRPC_STATUS_NOT_FOUND, "%s matches no process%s",
			  selector_name(unmatched).text,
			  scan->scope.caller.admin ? "" : " of yours");
		return;
	}
	scan->inventory = job->inventory;
	scan->inventory.unmatched = NULL;
	job->inventory = (struct inventory){ 0 };
	scan->compressor = host_has_swap(scan->api->host) ? job->compressor : COMPRESSOR_NONE;
	scan->next_service = scan->next_process = scan->passed = 0;
	scan->phase = scan->phase == SCAN_LISTING ? SCAN_STARTING : SCAN_READING;
	scan_advance(scan);
}

static void release_listing(struct scan_job *base)
{
	struct listing_job *job = container_of(base, struct listing_job, job);

	inventory_free(&job->earlier);
	inventory_free(&job->inventory);
}

static void start_listing(struct scan *scan, enum scan_phase phase)
{
	/* Only a caller in a container can make a listing stick, since its namespace is checked. */
	if (!scan->scope.caller.admin) {
		enum job_admission admission = admit(scan, 0, scan->scope.caller.uid);

		if (admission == JOB_WOULD_STICK)
			fail_scan(scan, GRPC_STATUS_FAILED_PRECONDITION,
				  "too many of your processes are stuck in the kernel");
		if (admission != JOB_MAY_START)
			return;
	}

	struct listing_job *job = xnew(struct listing_job);

	job->job = (struct scan_job){ .work = list,
				      .done = listed,
				      .release = release_listing,
				      .uid = scan->scope.caller.uid,
				      .patience_ms = LISTING_PATIENCE_MS };
	job->scope = scan->scope;
	job->roots = scan->api->host->roots;
	job->topology = scan->api->host->topology;
	job->earlier = scan->inventory;
	scan->inventory = (struct inventory){ 0 };
	scan->phase = phase;
	submit(scan, &job->job);
}

/* Watching and reading one process. */

static bool is_managed(const struct scan *scan, pid_t pid)
{
	return membership_find(scan->api->workloads, pid);
}

/* Clearing its bits again would cut that scan's time short, and make used pages look cold. */
static bool is_watched_by_another(const struct scan *scan, pid_t pid)
{
	vec_each(other, &scans)
		if (*other != scan && (*other)->watched.count &&
		    bsearch(&pid, (*other)->watched.items, (*other)->watched.count, sizeof(pid),
			    compare_pids))
			return true;
	return false;
}

static void note_watched(struct scan *scan, pid_t pid)
{
	size_t at = vec_position(other, &scan->watched, *other < pid);

	vec_insert(&scan->watched, at, pid);
}

static void start_watch(struct scan_job *base)
{
	struct process_job *job = container_of(base, struct process_job, job);

	watch_start(&job->record, &job->terms, job->clear);
}

static void read_watch(struct scan_job *base)
{
	struct process_job *job = container_of(base, struct process_job, job);

	watch_read(&job->record, &job->terms, &job->result);
}

static bool is_all_read(const struct scan *scan, const struct scanned_service *service)
{
	return service < scan->inventory.services.items + scan->next_service &&
	       !service->nr_reading;
}

static void process_done(struct scan_job *base)
{
	struct process_job *job = container_of(base, struct process_job, job);
	struct scanned_service *service = job->service;

	job->process->watch = job->record;
	if (base->scan->phase == SCAN_READING) {
		footprint_add(&service->mapped, &job->result.own, &job->result.uses);
		service->nr_reading--;
		/* At once, so that only a few services' shared mappings are held at a time. */
		if (is_all_read(base->scan, service))
			footprint_finish(&service->mapped);
	}
	scan_advance(base->scan);
}

static void release_process(struct scan_job *base)
{
	vec_free(&container_of(base, struct process_job, job)->result.uses);
}

static void submit_process(struct scan *scan, struct scanned_service *service,
			   struct scanned_process *process)
{
	struct process_job *job = xnew(struct process_job);
	pid_t pid = process->watch.pid;

	job->job = (struct scan_job){
		.work = scan->phase == SCAN_STARTING ? start_watch : read_watch,
		.done = process_done,
		.release = release_process,
		.pid = pid,
		.uid = process->real_uid,
		.patience_ms =
			PROCESS_PATIENCE_MS + process->resident_bytes / GIB * PATIENCE_MS_PER_GIB,
	};
	job->service = service;
	job->process = process;
	job->terms = (struct watch_terms){ .roots = scan->api->host->roots,
					   .caller = scan->scope.caller,
					   .compressor = scan->compressor };
	job->record = process->watch;
	if (scan->phase == SCAN_STARTING) {
		job->clear = !is_watched_by_another(scan, pid);
		note_watched(scan, pid);
	} else {
		service->nr_reading++;
	}
	/* This stands unless the job comes back in time. */
	process->watch.state = WATCH_STUCK;
	submit(scan, &job->job);
}

/* False if it must be tried again later. */
static bool visit_process(struct scan *scan, struct scanned_service *service,
			  struct scanned_process *process)
{
	struct watch_record *record = &process->watch;

	if (record->state == WATCH_STUCK || record->state == WATCH_REFUSED)
		return true;
	if (is_managed(scan, record->pid)) {
		record->state = WATCH_MANAGED;
		if (scan->phase == SCAN_STARTING)
			return true;
	}

	enum job_admission admission = admit(scan, record->pid, process->real_uid);

	if (admission == JOB_MAY_START)
		submit_process(scan, service, process);
	else if (admission == JOB_WOULD_STICK)
		record->state = WATCH_STUCK;
	return admission != JOB_MUST_WAIT;
}

/* Probing a service's unmapped pages. */

static void start_probe(struct scan_job *base)
{
	struct probe_job *job = container_of(base, struct probe_job, job);

	unmapped_probe_start(&job->probe, &job->target, job->roots);
}

static void probe_started(struct scan_job *base)
{
	struct probe_job *job = container_of(base, struct probe_job, job);

	job->service->probe = job->probe;
	job->probe = (struct unmapped_probe){ 0 };
	scan_advance(base->scan);
}

static void release_probe(struct scan_job *base)
{
	struct probe_job *job = container_of(base, struct probe_job, job);

	vec_free(&job->probe.pages);
	vec_free(&job->target.pids);
	vec_free(&job->target.charges);
}

static bool needs_probe(const struct scan *scan, const struct scanned_service *service)
{
	/* A user must not learn which pages are in use of a file that they may only read. */
	if (!scan->scope.caller.admin || !service->owns_cgroup ||
	    cgroup_unmapped_bytes(&service->totals) < SCAN_NOTABLE_BYTES)
		return false;
	vec_each(process, &service->processes)
		if (is_managed(scan, process->watch.pid) ||
		    is_watched_by_another(scan, process->watch.pid))
			return false;
	return true;
}

/* False if it must be tried again later. */
static bool probe_service(struct scan *scan, struct scanned_service *service)
{
	uid_t uid = service->processes.items[0].real_uid;
	enum job_admission admission = admit(scan, 0, uid);

	if (admission == JOB_MUST_WAIT)
		return false;
	if (admission == JOB_WOULD_STICK || !needs_probe(scan, service))
		return true;

	struct probe_job *job = xnew(struct probe_job);

	job->job = (struct scan_job){ .work = start_probe,
				      .done = probe_started,
				      .release = release_probe,
				      .uid = uid,
				      .patience_ms = PROBE_PATIENCE_MS };
	job->service = service;
	job->roots = scan->api->host->roots;
	job->target.unmapped_bytes = cgroup_unmapped_bytes(&service->totals);
	vec_each(process, &service->processes)
		vec_push(&job->target.pids, process->watch.pid);
	vec_each(charge, &service->charges)
		vec_push(&job->target.charges, *charge);
	submit(scan, &job->job);
	return true;
}

/* The phases. */

/* Submits the next jobs of a pass over the inventory. True once all have ended. */
static bool continue_pass(struct scan *scan)
{
	for (; scan->next_service < scan->inventory.services.count; scan->next_service++) {
		struct scanned_service *service =
			&scan->inventory.services.items[scan->next_service];

		if (scan->phase == SCAN_STARTING && !scan->service_is_probed) {
			if (!probe_service(scan, service))
				return false;
			scan->service_is_probed = true;
		}
		for (; scan->next_process < service->processes.count; scan->next_process++) {
			if (!visit_process(scan, service,
					   &service->processes.items[scan->next_process]))
				return false;
			scan->passed++;
		}
		scan->next_process = 0;
		scan->service_is_probed = false;
	}
	return !scan_jobs_pending(scan);
}

static double observed_share(const struct scan *scan)
{
	return MIN((monotonic_ms() - scan->observed_from_ms) / (1000 * scan->observe_s), 1);
}

void scan_advance(struct scan *scan)
{
	switch (scan->phase) {
	case SCAN_QUEUED:
		if (scan->scope.caller.admin || !scan_user_is_resting(scan->scope.caller.uid))
			start_listing(scan, SCAN_LISTING);
		break;
	case SCAN_LISTING:
	case SCAN_LISTING_AGAIN:
		if (!scan_jobs_pending(scan))
			fail_scan(scan, GRPC_STATUS_DEADLINE_EXCEEDED,
				  "the host's processes could not be listed in time");
		break;
	case SCAN_STARTING:
		if (!continue_pass(scan))
			break;
		scan->phase = SCAN_OBSERVING;
		scan->observed_from_ms = monotonic_ms();
		break;
	case SCAN_OBSERVING:
		if (observed_share(scan) >= 1)
			start_listing(scan, SCAN_LISTING_AGAIN);
		break;
	case SCAN_READING:
		if (!continue_pass(scan))
			break;
		vec_each(service, &scan->inventory.services)
			footprint_finish(&service->mapped);
		scan->phase = SCAN_DONE;
		break;
	default:
		break;
	}
}

double scan_progress(const struct scan *scan)
{
	double of_pass = PASS_SHARE * scan->passed / MAX(scan->inventory.nr_processes, 1);

	switch (scan->phase) {
	case SCAN_QUEUED:
	case SCAN_LISTING:
		return 0;
	case SCAN_STARTING:
		return of_pass;
	case SCAN_OBSERVING:
	case SCAN_LISTING_AGAIN:
		return PASS_SHARE + (1 - 2 * PASS_SHARE) * observed_share(scan);
	case SCAN_READING:
		return 1 - PASS_SHARE + of_pass;
	default:
		return 1;
	}
}

void scan_begin(struct scan *scan)
{
	vec_push(&scans, scan);
	scan_advance(scan);
}

void scan_end(struct scan *scan)
{
	vec_drop(&scans, scan);
	scan_jobs_abandon(scan);
	inventory_free(&scan->inventory);
	vec_free(&scan->watched);
}
