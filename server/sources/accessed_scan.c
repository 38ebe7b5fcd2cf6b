#include "server/sources/accessed_scan.h"

#include <linux/kernel-page-flags.h>

#include "common/clock.h"
#include "server/base/files.h"
#include "server/workload/match.h"
#include "server/workload/pagemap.h"

enum {
	/*
	 * The frames are covered by at most this many physical ranges. Each costs a few writes to
	 * sysfs, but more ranges make DAMON visit fewer frames that belong to others.
	 */
	MAX_RANGES = 32,
	/* Physical memory is handled in aligned grains of 2^GRAIN_ORDER frames. */
	GRAIN_ORDER = 10,
	FLAG_BATCH = 1 << GRAIN_ORDER,
};

int accessed_scan_clear(int dir)
{
	return write_text("1", dir, "clear_refs");
}

void accessed_scan_find_frames(struct accessed_scan *scan, int dir)
{
	autoclose int pagemap = openat(dir, "pagemap", O_RDONLY | O_CLOEXEC);
	autofree char *cgroups = read_text(dir, "cgroup");

	scan->cgroup = xstrdup(cgroup_path(cgroups));
	vec_each(chunk, &scan->chunks) {
		pagemap_read(pagemap, chunk->first, CHUNK_PAGES, chunk->frames);
		for (uint64_t *frame = chunk->frames; frame < chunk->frames + CHUNK_PAGES; frame++)
			*frame = *frame & PAGEMAP_PRESENT ? *frame & PAGEMAP_FRAME : 0;
	}
}

typedef VEC(uint64_t) grain_list;

/* The sorted list of grains in which the process has a page. */
static grain_list find_grains(const struct accessed_scan *scan)
{
	grain_list grains = { 0 };

	vec_each(chunk, &scan->chunks)
		for (unsigned page = 0; page < CHUNK_PAGES; page++) {
			uint64_t grain = chunk->frames[page] >> GRAIN_ORDER;
			size_t at = vec_position(other, &grains, *other < grain);

			if (chunk->frames[page] &&
			    (at == grains.count || grains.items[at] != grain))
				vec_insert(&grains, at, grain);
		}
	return grains;
}

/* Cover the grains with ranges, bridging ever wider gaps until there are few enough. */
static damon_region_list cover(const grain_list *grains)
{
	const uint64_t grain_bytes = (uint64_t)PAGE_BYTES << GRAIN_ORDER;
	damon_region_list ranges = { 0 };

	for (uint64_t bridged = 0; !ranges.count || ranges.count > MAX_RANGES;
	     bridged = 2 * bridged + grain_bytes) {
		ranges.count = 0;
		vec_each(grain, grains) {
			uint64_t start = *grain * grain_bytes;

			if (!ranges.count || start > vec_last(&ranges)->end + bridged)
				vec_push(&ranges, (struct damon_region){ .start = start });
			vec_last(&ranges)->end = start + grain_bytes;
		}
	}
	return ranges;
}

/* DAMON sets PG_idle on every page that it has visited, whether it was touched or not. */
static enum touch touch_of(uint64_t flags)
{
	if (!(flags >> KPF_IDLE & 1))
		return TOUCH_UNKNOWN;
	return flags >> KPF_REFERENCED & 1 ? TOUCH_SEEN : TOUCH_NONE;
}

static void read_flags(struct accessed_scan *scan, int proc, const grain_list *grains)
{
	autoclose int file = openat(proc, "kpageflags", O_RDONLY | O_CLOEXEC);
	autofree uint8_t *touches = xcalloc(grains->count, FLAG_BATCH);
	uint64_t flags[FLAG_BATCH];

	for (size_t i = 0; i < grains->count; i++) {
		ssize_t bytes = pread(file, flags, sizeof(flags), grains->items[i] * sizeof(flags));

		for (ssize_t frame = 0; frame < bytes / (ssize_t)sizeof(*flags); frame++)
			touches[i * FLAG_BATCH + frame] = touch_of(flags[frame]);
	}
	vec_each(chunk, &scan->chunks)
		for (unsigned page = 0; page < CHUNK_PAGES; page++) {
			uint64_t frame = chunk->frames[page];
			size_t at = vec_position(grain, grains, *grain < frame >> GRAIN_ORDER);

			chunk->touches[page] = frame ? touches[at * FLAG_BATCH + frame % FLAG_BATCH]
						     : TOUCH_UNKNOWN;
		}
}

int accessed_scan_read(struct accessed_scan *scan, const struct damon *damon, int proc,
		       int64_t from_ms)
{
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID), kernel_ns = 0;
	autovec grain_list grains = find_grains(scan);
	autovec damon_region_list ranges = grains.count ? cover(&grains) : (damon_region_list){ 0 };

	usleep(1000 * MAX(from_ms - monotonic_ms(), 0));

	int error = grains.count ? damon_mark_young(damon, &ranges, scan->cgroup, &kernel_ns)
				 : -ENODATA;

	if (!error)
		read_flags(scan, proc, &grains);
	scan->cost_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns + kernel_ns;
	return error;
}

void accessed_scan_free(struct accessed_scan *scan)
{
	vec_free(&scan->chunks);
	free(take_pointer(scan->cgroup));
}
