#include "server/sources/damon_sysfs.h"

#include <inttypes.h>

#include "common/clock.h"
#include "server/base/files.h"

#define CONTEXT "%d/contexts/0/"
#define SCHEME CONTEXT "schemes/0/"
/* The scheme only lists regions. No region ever gets this old, so the field can hold our mark. */
#define MARK SCHEME "access_pattern/age/max"

/*
 * The most physical memory that one pass may cover. More reaches pages that lie further apart on a
 * large host, and keeps the other monitors waiting for longer.
 */
#define MAX_PASS_BYTES (256 * GIB)

enum {
	/*
	 * DAMON checks one page of each region at a time, so more regions are finer and cost more.
	 */
	MIN_REGIONS = 40,
	MAX_REGIONS = 400,
	BUSY_RETRIES = 50,
	BUSY_WAIT_US = 20000,
	PASS_DELAY_US = 20000,
	MAX_PASS_CHECKS = 10,
};

static bool is_ours(const struct damon *damon, int slot)
{
	uint64_t mark;

	return !read_u64(&mark, damon->dir, MARK, slot) && mark == damon->mark;
}

/* Slots are marked in order, so those that a crash left unmarked must still have no context. */
static bool holds_foreign_monitor(const struct damon *damon, uint64_t slots)
{
	if (slots && (slots < DAMON_MONITORS || slots > DAMON_SLOTS || !is_ours(damon, 0)))
		return true;
	for (int slot = 1; slot < (int)slots; slot++) {
		uint64_t contexts;

		if (!is_ours(damon, slot) &&
		    (read_u64(&contexts, damon->dir, "%d/contexts/nr_contexts", slot) || contexts))
			return true;
	}
	return false;
}

/* One lock guards the whole tree, and a write fails instead of waiting for it. */
static int command(const struct damon *damon, int slot, const char *word)
{
	int error = -EBUSY;

	for (int i = 0;
	     i < BUSY_RETRIES && (error = write_text(word, damon->dir, "%d/state", slot)) == -EBUSY;
	     i++)
		usleep(BUSY_WAIT_US);
	return error;
}

/* Reading the state can fail on that lock too, and stopping a stopped monitor does no harm. */
void damon_stop(const struct damon *damon, int slot)
{
	if (is_ours(damon, slot))
		command(damon, slot, "off");
}

static int make_slot(const struct damon *damon, int slot)
{
	int error = write_u64(1, damon->dir, "%d/contexts/nr_contexts", slot);

	if (!error)
		error = write_u64(1, damon->dir, CONTEXT "schemes/nr_schemes", slot);
	if (!error)
		error = write_u64(damon->mark, damon->dir, MARK, slot);
	return error;
}

/* An FNV-1a hash of the state directory, made too large for any region's age to reach. */
static uint32_t mark_for(const char *state_dir)
{
	autofree char *path = realpath(state_dir, NULL);
	uint32_t hash = 2166136261U;

	for (const char *at = path ?: state_dir; *at; at++)
		hash = (hash ^ (uint8_t)*at) * 16777619U;
	return 1U << 30 | hash >> 2;
}

static bool take_over(const struct damon *damon, struct error *error)
{
	uint64_t slots;
	int refusal = read_u64(&slots, damon->dir, "nr_kdamonds");

	if (refusal)
		return fail(error, "cannot read DAMON's sysfs tree: %s", strerror(-refusal));
	if (holds_foreign_monitor(damon, slots))
		return fail(error, "DAMON holds a monitor that tierd did not create, so tierd "
				   "leaves it alone");
	for (int slot = 0; slot < (int)slots; slot++)
		damon_stop(damon, slot);
	refusal = write_u64(DAMON_SLOTS, damon->dir, "nr_kdamonds");
	for (int slot = 0; !refusal && slot < DAMON_SLOTS; slot++)
		refusal = make_slot(damon, slot);
	if (refusal)
		return fail(error, "cannot set DAMON up: %s", strerror(-refusal));
	return true;
}

bool damon_claim(struct damon *damon, int sys, const char *state_dir, struct error *error)
{
	*damon = (struct damon){ open_directory(sys, "kernel/mm/damon/admin/kdamonds"),
				 mark_for(state_dir) };
	if (damon->dir < 0)
		return fail(error, "the kernel has no DAMON sysfs interface");
	if (take_over(damon, error))
		return true;
	close_fd(&damon->dir);
	return false;
}

void damon_release(struct damon *damon)
{
	uint64_t slots;

	for (int slot = 0; slot < DAMON_SLOTS; slot++)
		damon_stop(damon, slot);
	if (!read_u64(&slots, damon->dir, "nr_kdamonds") && slots &&
	    !holds_foreign_monitor(damon, slots))
		write_u64(0, damon->dir, "nr_kdamonds");
	close_fd(&damon->dir);
}

int damon_start(const struct damon *damon, int slot, pid_t pid, unsigned interval_ms,
		uint64_t start, uint64_t length)
{
	const struct {
		const char *path;
		uint64_t value;
		bool needed;
	} settings[] = {
		{ CONTEXT "monitoring_attrs/intervals/sample_us", interval_ms * 1000 / DAMON_CHECKS,
		  true },
		{ CONTEXT "monitoring_attrs/intervals/aggr_us", interval_ms * 1000, true },
		{ CONTEXT "monitoring_attrs/intervals/update_us", 5000000, true },
		{ CONTEXT "monitoring_attrs/nr_regions/min", MIN_REGIONS, true },
		{ CONTEXT "monitoring_attrs/nr_regions/max", MAX_REGIONS, true },
		{ CONTEXT "targets/nr_targets", 1, true },
		{ CONTEXT "targets/0/pid_target", pid, true },
		{ CONTEXT "targets/0/regions/nr_regions", 1, length },
		{ CONTEXT "targets/0/regions/0/start", start, length },
		{ CONTEXT "targets/0/regions/0/end", start + length, length },
		{ SCHEME "access_pattern/sz/max", INT64_MAX, true },
		{ SCHEME "access_pattern/nr_accesses/max", INT32_MAX, true },
	};

	if (!is_ours(damon, slot))
		return -EEXIST;
	damon_stop(damon, slot);

	int error = write_text("vaddr", damon->dir, CONTEXT "operations", slot);

	if (!error)
		error = write_text("stat", damon->dir, SCHEME "action", slot);

	for (size_t i = 0; !error && i < ARRAY_SIZE(settings); i++)
		if (settings[i].needed)
			error = write_u64(settings[i].value, damon->dir, settings[i].path, slot);
	if (error)
		return error;
	return command(damon, slot, "on");
}

/* Configure a scheme that applies lru_prio once to the young pages of one cgroup. */
static int describe_pass(const struct damon *damon, const damon_region_list *ranges, uint64_t bytes)
{
	static const struct {
		const char *path, *word;
	} words[] = {
		{ CONTEXT "operations", "paddr" },
		{ CONTEXT "targets/nr_targets", "1" },
		{ CONTEXT "monitoring_attrs/nr_regions/min", "3" },
		{ SCHEME "action", "lru_prio" },
		{ SCHEME "access_pattern/sz/max", "9223372036854775807" },
		{ SCHEME "access_pattern/nr_accesses/max", "2147483647" },
		/* With a quota of just its size, there is no second pass. */
		{ SCHEME "quotas/reset_interval_ms", "60000" },
		{ SCHEME "filters/nr_filters", "2" },
		{ SCHEME "filters/0/type", "memcg" },
		{ SCHEME "filters/0/matching", "N" },
		{ SCHEME "filters/1/type", "young" },
		{ SCHEME "filters/1/matching", "N" },
	};
	const struct {
		const char *path;
		uint64_t value;
	} numbers[] = {
		{ CONTEXT "monitoring_attrs/intervals/sample_us", PASS_DELAY_US },
		{ CONTEXT "monitoring_attrs/intervals/aggr_us", PASS_DELAY_US },
		{ SCHEME "quotas/bytes", bytes },
		{ CONTEXT "targets/0/regions/nr_regions", ranges->count },
	};
	const int dir = damon->dir, slot = DAMON_PROBE_SLOT;
	int error = 0;

	for (size_t i = 0; !error && i < ARRAY_SIZE(words); i++)
		error = write_text(words[i].word, dir, words[i].path, slot);
	for (size_t i = 0; !error && i < ARRAY_SIZE(numbers); i++)
		error = write_u64(numbers[i].value, dir, numbers[i].path, slot);
	for (size_t i = 0; !error && i < ranges->count; i++) {
		const struct damon_region *range = &ranges->items[i];

		error = write_u64(range->start, dir, CONTEXT "targets/0/regions/%zu/start", slot,
				  i);
		if (!error)
			error = write_u64(range->end, dir, CONTEXT "targets/0/regions/%zu/end",
					  slot, i);
	}
	return error;
}

static int64_t kdamond_cpu_ns(const struct damon *damon, int slot)
{
	uint64_t pid;
	clockid_t clock;

	if (read_u64(&pid, damon->dir, "%d/pid", slot) || clock_getcpuclockid(pid, &clock))
		return 0;
	return clock_ns(clock);
}

/* Asking for the statistics waits for the kernel thread, so this needs no sleep of its own. */
static int await_pass(const struct damon *damon, int slot)
{
	for (int check = 0; check < MAX_PASS_CHECKS; check++) {
		uint64_t tried = 0;
		int error = command(damon, slot, "update_schemes_stats");

		if (!error)
			error = read_u64(&tried, damon->dir, SCHEME "stats/sz_tried", slot);
		if (error || tried)
			return error;
	}
	return -ETIMEDOUT;
}

int damon_mark_young(const struct damon *damon, const damon_region_list *ranges, const char *cgroup,
		     int64_t *cpu_ns)
{
	const int slot = DAMON_PROBE_SLOT;
	uint64_t bytes = 0;

	if (!is_ours(damon, slot))
		return -EEXIST;
	vec_each(range, ranges)
		bytes += range->end - range->start;
	if (bytes > MAX_PASS_BYTES)
		return -E2BIG;

	int error = describe_pass(damon, ranges, bytes);

	if (!error)
		error = write_text(cgroup, damon->dir, SCHEME "filters/0/memcg_path", slot);
	if (!error)
		error = command(damon, slot, "on");
	if (!error)
		error = await_pass(damon, slot);
	*cpu_ns = kdamond_cpu_ns(damon, slot);
	damon_stop(damon, slot);
	return error;
}

int damon_read(const struct damon *damon, int slot, damon_region_list *regions)
{
	if (!is_ours(damon, slot))
		return -EEXIST;

	int error = command(damon, slot, "update_schemes_tried_regions");

	if (error)
		return error;
	autoclosedir DIR *list = list_directory(damon->dir, SCHEME "tried_regions", slot);

	for (uint64_t number; next_numbered(list, "", &number);) {
		autoclose int dir = open_directory(dirfd(list), "%" PRIu64, number);
		struct damon_region region;

		if (!read_u64(&region.start, dir, "start") && !read_u64(&region.end, dir, "end") &&
		    !read_u64(&region.accesses, dir, "nr_accesses") &&
		    !read_u64(&region.age, dir, "age") && region.start < region.end)
			vec_push(regions, region);
	}
	return 0;
}
