#include "server/host/zram_aging.h"

#include <inttypes.h>
#include <math.h>

#include "common/clock.h"
#include "server/base/files.h"
#include "server/host/swap.h"
#include "server/host/topology.h"
#include "server/host/zram.h"

#define COUNT_FILE "zram-writes"
#define SAVED_LIMIT_FILE "zram-limit"

enum {
	/* The most that one pass writes. More holds a thread for longer. */
	MAX_PASS_PAGES = 256 * MIB / PAGE_BYTES,
	/*
	 * Each pass reads the state of every slot. More passes find cold pages sooner, for more CPU
	 * time.
	 */
	PASSES_PER_COLD_TIME = 4,
	LONGEST_REST_S = 300,
	MS_PER_DAY = 86400 * 1000,
};

static void load_count(struct zram_pass *pass, uint64_t day)
{
	autofree char *text = read_text(AT_FDCWD, "%s/" COUNT_FILE, pass->state_dir);
	uint64_t stored_day, bytes;

	if (pass->day != day)
		pass->written_pages = 0;
	pass->day = day;
	if (text && sscanf(text, "%" SCNu64 " %" SCNu64, &stored_day, &bytes) == 2 &&
	    stored_day == day)
		pass->written_pages = MAX(pass->written_pages, bytes / PAGE_BYTES);
}

/* If this fails, what is in memory still holds. */
static void store(const struct zram_pass *pass, const char *name, const uint64_t *numbers,
		  size_t count)
{
	autofree char *path = xasprintf("%s/%s", pass->state_dir, name);
	autoclose int file = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

	for (size_t i = 0; i < count; i++)
		dprintf(file, "%" PRIu64 "%c", numbers[i], i + 1 < count ? ' ' : '\n');
}

/*
 * Each write temporarily replaces the device's writeback limit. This record is on disk meanwhile,
 * so that the operator's limit can be restored if tierd is killed.
 */
struct saved_limit {
	uint64_t number; /* of the device */
	struct zram_limit original;
	uint64_t allowed, written_before;
};

/* Put the operator's limit back, less what was written. Returns the pages written. */
static uint64_t restore_limit(struct zram_pass *pass, int device, struct saved_limit saved)
{
	uint64_t written = MIN(subtract_or_zero(zram_pages_written(device), saved.written_before),
			       saved.allowed);

	if (saved.original.enabled)
		saved.original.pages -= MIN(written, saved.original.pages);
	zram_set_limit(device, saved.original);
	pass->written_pages += written;
	store(pass, COUNT_FILE, (uint64_t[]){ pass->day, pass->written_pages * PAGE_BYTES }, 2);
	store(pass, SAVED_LIMIT_FILE, NULL, 0);
	return written;
}

/* Restore a limit that a killed server left behind, unless somebody has set it since. */
static void restore_leftover_limit(struct zram_pass *pass)
{
	autofree char *text = read_text(AT_FDCWD, "%s/" SAVED_LIMIT_FILE, pass->state_dir);
	struct zram_limit now;
	struct saved_limit saved;

	if (!text || sscanf(text, "%" SCNu64 " %" SCNu64 " %" SCNu64 " %" SCNu64 " %" SCNu64,
			    &saved.number, &saved.original.enabled, &saved.original.pages,
			    &saved.allowed, &saved.written_before) != 5)
		return;

	autoclose int device = open_directory(pass->roots.sys, "block/zram%" PRIu64, saved.number);

	if (!zram_read_limit(device, &now) && now.enabled &&
	    now.pages + zram_pages_written(device) == saved.allowed + saved.written_before)
		restore_limit(pass, device, saved);
	store(pass, SAVED_LIMIT_FILE, NULL, 0);
}

static uint64_t pages_left_today(const struct zram_pass *pass)
{
	return subtract_or_zero(pass->settings.daily_write_bytes / PAGE_BYTES, pass->written_pages);
}

bool zram_pass_has_disk_room(const struct zram_pass *pass)
{
	return pass->settings.writeback && pass->has_backing_device && !pass->error &&
	       pages_left_today(pass);
}

static void note_error(struct zram_pass *pass, int error)
{
	if (!pass->error)
		pass->error = -error;
}

static void write_back(struct zram_pass *pass, unsigned number, int device, const char *kind)
{
	struct saved_limit saved = { .number = number,
				     .allowed = MIN(pages_left_today(pass), MAX_PASS_PAGES),
				     .written_before = zram_pages_written(device) };

	if (!saved.allowed)
		return;

	int error = zram_read_limit(device, &saved.original);

	if (saved.original.enabled)
		saved.allowed = MIN(saved.allowed, saved.original.pages);
	if (error || !saved.allowed) {
		note_error(pass, error ?: -EDQUOT);
		return;
	}
	store(pass, SAVED_LIMIT_FILE,
	      (uint64_t[]){ number, saved.original.enabled, saved.original.pages, saved.allowed,
			    saved.written_before },
	      5);
	error = zram_set_limit(device, (struct zram_limit){ true, saved.allowed });
	if (!error)
		error = zram_write_back(device, kind);

	/* The kernel fails a write that reaches the limit. */
	if (restore_limit(pass, device, saved) < saved.allowed)
		note_error(pass, error);
	else
		pass->is_unfinished |= pages_left_today(pass) > 0;
}

/*
 * Where the kernel keeps no ages, a page is cold if it still has the mark of an earlier pass.
 * Returns whether this pass marked all pages.
 */
static bool age_device(struct zram_pass *pass, unsigned number, int64_t now_ms)
{
	autoclose int device = open_directory(pass->roots.sys, "block/zram%u", number);
	const struct zram_settings *settings = &pass->settings;
	bool writes = settings->writeback && zram_has_backing_device(device);
	bool recompresses = settings->recompress && zram_has_second_compressor(device);

	pass->has_backing_device |= writes;
	pass->has_second_compressor |= recompresses;
	if (!writes && !recompresses)
		return false;

	bool knows_ages = !zram_mark_older(device, (unsigned)ceil(settings->cold_after_s));
	bool marks_are_old =
		pass->marked_ms && now_ms - pass->marked_ms >= settings->cold_after_s * 1000;
	bool has_cold_pages = knows_ages || marks_are_old;

	/* Incompressible pages go first, as they free the most DRAM for each byte written. */
	if (writes)
		write_back(pass, number, device, "huge");
	if (writes && has_cold_pages)
		write_back(pass, number, device, "idle");
	if (pass->is_unfinished)
		return false;
	if (recompresses && has_cold_pages)
		note_error(pass, zram_recompress(device));
	zram_compact(device);
	if (knows_ages || (pass->marked_ms && !marks_are_old))
		return false;
	note_error(pass, zram_mark_all(device));
	return true;
}

void zram_pass_run(struct zram_pass *pass, int64_t now_ms, uint64_t day)
{
	autovec number_list devices = swap_zram_devices(pass->roots);
	bool marked = false;

	pass->has_backing_device = pass->has_second_compressor = pass->is_unfinished = false;
	pass->error = 0;
	load_count(pass, day);
	restore_leftover_limit(pass);
	vec_each(number, &devices)
		marked |= age_device(pass, *number, now_ms);
	if (marked)
		pass->marked_ms = now_ms;
}

static void run_pass(struct job *job)
{
	zram_pass_run(&container_of(job, struct zram_aging, job)->running, monotonic_ms(),
		      unix_time_ms() / MS_PER_DAY);
}

static void finish_pass(struct job *job)
{
	struct zram_aging *aging = container_of(job, struct zram_aging, job);
	double rest_s = aging->running.settings.cold_after_s / PASSES_PER_COLD_TIME;

	work_queue_close(take_pointer(aging->queue));
	aging->last = aging->running;
	aging->due_ms = monotonic_ms() +
			(aging->last.is_unfinished ? 0 : 1000 * fmin(rest_s, LONGEST_REST_S));
}

static bool settings_differ(const struct zram_settings *a, const struct zram_settings *b)
{
	return a->writeback != b->writeback || a->recompress != b->recompress ||
	       a->cold_after_s != b->cold_after_s || a->daily_write_bytes != b->daily_write_bytes;
}

void zram_aging_follow(struct zram_aging *aging, const struct zram_pass *terms, struct pool *pool)
{
	if (aging->queue)
		return;
	if (!terms->settings.writeback && !terms->settings.recompress) {
		aging->last = (struct zram_pass){ 0 };
		return;
	}
	if (monotonic_ms() < aging->due_ms &&
	    !settings_differ(&terms->settings, &aging->last.settings))
		return;
	aging->running = aging->last;
	aging->running.settings = terms->settings;
	aging->running.roots = terms->roots;
	aging->running.state_dir = terms->state_dir;
	/* A queue of its own, since the disk may be slow. */
	aging->queue = work_queue_open(pool);
	aging->job = (struct job){ .work = run_pass, .done = finish_pass };
	work_queue_submit(aging->queue, &aging->job);
}
