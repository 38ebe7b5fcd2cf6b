#include "server/analysis/scan/watch.h"

#include "server/workload/pagemap.h"

enum {
	/* These bound what one process adds to a sum. The rest of its sharing is unknown. */
	MAX_SHARED_USES = 1024,
	MIN_SHARED_BYTES = 64 << 10,
	/*
	 * A process's pages are looked up if it used one part in this many of those it maps. More
	 * parts let in processes whose page tables say little about what they use.
	 */
	PRESENCE_PARTS = 4,
	MIN_PRESENCE_BYTES = 1 << 20,
};

/* An open file stays with the memory that it was opened on, so rights are checked afterwards. */
static bool caller_may_watch(const struct watch_terms *terms, const struct live_thread *thread)
{
	const struct caller *caller = &terms->caller;

	return caller->admin || proc_is_traceable_by(thread, caller->uid, caller->gid);
}

static struct live_thread reach(int proc, pid_t pid, uint64_t *start_time)
{
	autoclose int dir = open_directory(proc, "%d", pid);
	struct proc_stat stat;

	if (proc_read_stat(&stat, dir) || stat.dead)
		return (struct live_thread){ .id = pid, .dir = -1 };
	*start_time = stat.start_time;
	return live_thread_open(proc, dir, pid);
}

/* By what it has mapped. */
static enum watch_state find_obstacle(int dir)
{
	autoclose int fd = openat(dir, "maps", O_RDONLY | O_CLOEXEC);
	autofclose FILE *maps = fdopen(fd, "r");
	autofree char *line = NULL;
	size_t room = 0;

	if (!maps)
		return WATCH_REFUSED;
	fd = -1;
	while (getline(&line, &room, maps) > 0) {
		if (strstr(line, "/tierd/_native."))
			return WATCH_PYTHON;
		if (strstr(line, "anon_inode:kvm-vcpu"))
			return WATCH_GUEST;
	}
	return WATCH_RUNNING;
}

/* Each call touches a page, however few its bytes. Children that it has waited for count too. */
static uint64_t read_io_bytes(int dir)
{
	autofree char *io = read_text(dir, "io");

	if (!io)
		return UINT64_MAX;
	return field_number(io, "rchar:") + field_number(io, "wchar:") +
	       (field_number(io, "syscr:") + field_number(io, "syscw:")) * PAGE_BYTES;
}

void watch_start(struct watch_record *record, const struct watch_terms *terms, bool clear)
{
	autoleave struct live_thread thread =
		reach(terms->roots.proc, record->pid, &record->start_time);

	if (thread.dir < 0) {
		record->state = WATCH_GONE;
		return;
	}
	if (!caller_may_watch(terms, &thread)) {
		record->state = WATCH_REFUSED;
		return;
	}
	record->io_bytes = read_io_bytes(thread.dir);
	record->state = find_obstacle(thread.dir);
	if (record->state == WATCH_RUNNING && clear && write_text("1", thread.dir, "clear_refs"))
		record->state = WATCH_REFUSED;
}

static enum memory_kind kind_of(const struct smaps_entry *entry)
{
	/* A private mapping of a file may hold both kinds, and goes by the larger part. */
	if (entry->mapping.anonymous || 2 * entry->anonymous > entry->rss)
		return MEMORY_PRIVATE;
	return entry->mapping.backing == BACKING_SHMEM ? MEMORY_SHARED : MEMORY_CACHE;
}

/* Every process draws the same page from each stride, but no pattern in the data lines up. */
static void find_presence(struct shared_use *use, const struct mapping *mapping, int pagemap)
{
	uint64_t stride = presence_stride(&use->key);

	for (uint64_t i = 0; i * stride < use->key.pages; i++) {
		uint64_t scattered = i * UINT64_C(0x9e3779b97f4a7c15) >> 32, state;
		uint64_t page =
			MIN(mapping->page + i * stride + scattered % stride, mapping->end - 1);

		if (!pagemap_read(pagemap, page, 1, &state))
			return;
		if (state & PAGEMAP_PRESENT)
			use->presence[i / 64] |= UINT64_C(1) << i % 64;
	}
	use->has_presence = true;
}

static struct shared_use describe_use(const struct smaps_entry *entry, int pagemap)
{
	const struct mapping *mapping = &entry->mapping;
	struct shared_use use = { .key.first = mapping->page,
				  .kind = kind_of(entry),
				  .pss = entry->pss,
				  .exclusive = subtract_or_zero(entry->rss, entry->shared),
				  .shared = entry->shared,
				  .referenced = entry->referenced };

	/* After a copy on write, the same address holds different pages in different processes. */
	if (use.kind == MEMORY_PRIVATE)
		return use;
	use.key = (struct mapping_key){ .file = mapping->file,
					.first = mapping->offset,
					.pages = mapping->end - mapping->page };
	if (!entry->anonymous && entry->referenced >= MIN_PRESENCE_BYTES &&
	    entry->referenced * PRESENCE_PARTS >= entry->rss)
		find_presence(&use, mapping, pagemap);
	return use;
}

static void add_entry(struct watch_result *result, const struct smaps_entry *entry,
		      enum watch_state state, int pagemap)
{
	struct coldness *kind = &result->own.kinds[kind_of(entry)];
	/* A process that was forked meanwhile began with all its accessed bits clear. */
	bool knows_shared = state == WATCH_RUNNING || state == WATCH_NEW;

	result->own.hugetlb += entry->hugetlb;
	if (entry->locked) {
		kind->total += entry->pss;
		kind->used += entry->pss;
		result->own.locked += entry->pss;
	} else if (entry->shared && knows_shared && entry->rss >= MIN_SHARED_BYTES &&
		   result->uses.count < MAX_SHARED_USES) {
		vec_push(&result->uses, describe_use(entry, pagemap));
	} else if (!entry->shared && state == WATCH_RUNNING) {
		uint64_t cold = subtract_or_zero(entry->rss, entry->referenced);

		kind->total += entry->rss;
		kind->used += entry->rss - cold;
		kind->cold += cold;
		kind->cold_exclusive += cold;
	} else {
		kind->total += entry->pss;
	}
}

/* A device uses pinned pages without setting their accessed bits. */
static void discount_pinned(struct footprint *own, int dir)
{
	autofree char *status = read_text(dir, "status");
	struct coldness *private = &own->kinds[MEMORY_PRIVATE];
	uint64_t pinned = MIN(field_number(status, "VmPin:") * KIB, private->cold);

	private->cold -= pinned;
	private->cold_exclusive -= pinned;
	private->used += pinned;
	own->locked += pinned;
}

/* Weighted by this process's part of what may be cold, so that a service's processes add up. */
static void sample_contents(struct footprint *own, const smaps_list *entries,
			    enum compressor compressor, struct memory_files files)
{
	double share = compression_estimate(compressor, files, entries);

	if (share < 0)
		return;
	vec_each(entry, entries)
		if (kind_of(entry) != MEMORY_CACHE)
			own->sampled += subtract_or_zero(entry->pss, entry->referenced);
	own->compressed = own->sampled * share;
}

/* The state at the end, given the one at the start. */
static enum watch_state review(const struct watch_record *record, uint64_t start_time, int dir)
{
	if (record->state != WATCH_RUNNING && record->state != WATCH_NEW)
		return record->state;

	enum watch_state obstacle = find_obstacle(dir);

	if (obstacle != WATCH_RUNNING)
		return obstacle;
	/* Another process may have been given its pid. */
	return start_time == record->start_time ? record->state : WATCH_NEW;
}

static uint64_t io_bytes_since(const struct watch_record *record, int dir)
{
	uint64_t now = read_io_bytes(dir);

	if (now == UINT64_MAX || record->state == WATCH_NEW)
		return now;
	return subtract_or_zero(now, record->io_bytes);
}

void watch_read(struct watch_record *record, const struct watch_terms *terms,
		struct watch_result *result)
{
	uint64_t start_time = 0;
	autoleave struct live_thread thread = reach(terms->roots.proc, record->pid, &start_time);
	autoclose int smaps = openat(thread.dir, "smaps", O_RDONLY | O_CLOEXEC);
	autoclose int pagemap = openat(thread.dir, "pagemap", O_RDONLY | O_CLOEXEC);
	autovec smaps_list entries = { 0 };
	autoclose int mem = -1;

	if (thread.dir < 0) {
		record->state = WATCH_GONE;
		return;
	}
	if (terms->compressor != COMPRESSOR_NONE)
		mem = openat(thread.dir, "mem", O_RDONLY | O_CLOEXEC);
	if (!caller_may_watch(terms, &thread) ||
	    !smaps_read(&entries, take_fd(smaps), thread.dir)) {
		record->state = WATCH_REFUSED;
		return;
	}
	record->state = review(record, start_time, thread.dir);
	record->io_bytes = io_bytes_since(record, thread.dir);
	vec_each(entry, &entries)
		add_entry(result, entry, record->state, pagemap);
	discount_pinned(&result->own, thread.dir);
	if (record->state == WATCH_RUNNING && mem >= 0)
		sample_contents(&result->own, &entries, terms->compressor,
				(struct memory_files){ .pagemap = pagemap, .mem = mem });
}
