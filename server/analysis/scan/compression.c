#include "server/analysis/scan/compression.h"

#include <zstd.h>

#include "server/base/files.h"
#include "server/host/swap.h"
#include "server/workload/pagemap.h"

enum {
	/* 128 pages put the share within about 5 points. More reads more of the process's data. */
	MAX_SAMPLES = 128,
	BYTES_PER_SAMPLE = 256 << 10,
	/* Draws for each sample. More finds the pages of a sparser mapping, at a read each. */
	MAX_DRAWS = 32,
	/* At a negative level zstd does no entropy coding, and neither do lzo and lz4. */
	FAST_LEVEL = -1,
	STRONG_LEVEL = 3,
	/* zram keeps a page whole if it compresses to more than about this. */
	MAX_COMPRESSED_BYTES = 3264,
	/* The allocator's handle and rounding, and the entry in zram's table. */
	OVERHEAD_BYTES = 48,
};

static bool is_strong(const char *algorithm)
{
	return algorithm && (strstr(algorithm, "zstd") || strstr(algorithm, "deflate"));
}

enum compressor compressor_in_use(struct roots roots)
{
	autovec number_list devices = swap_zram_devices(roots);

	if (devices.count) {
		autofree char *choices =
			read_text(roots.sys, "block/zram%u/comp_algorithm", devices.items[0]);
		char *chosen = choices ? strchr(choices, '[') : NULL;

		return is_strong(strsep(&chosen, "]")) ? COMPRESSOR_STRONG : COMPRESSOR_FAST;
	}

	autofree char *enabled = read_text(roots.sys, "module/zswap/parameters/enabled");
	autofree char *algorithm = read_text(roots.sys, "module/zswap/parameters/compressor");

	if (!enabled || *enabled != 'Y')
		return COMPRESSOR_NONE;
	return is_strong(algorithm) ? COMPRESSOR_STRONG : COMPRESSOR_FAST;
}

/* How much of the mapping is unused, would go to swap, and may be read. */
static uint64_t eligible_bytes(const struct smaps_entry *entry)
{
	const struct mapping *mapping = &entry->mapping;

	if (!mapping->anonymous && mapping->backing != BACKING_SHMEM)
		return 0;
	if (entry->locked || entry->no_dump || mapping->end == mapping->page)
		return 0;
	return subtract_or_zero(entry->rss, entry->referenced);
}

static bool read_resident_page(struct memory_files files, const struct mapping *mapping,
			       uint64_t contents[PAGE_BYTES / sizeof(uint64_t)])
{
	for (unsigned draw = 0; draw < MAX_DRAWS; draw++) {
		uint64_t page = mapping->page + random() % (mapping->end - mapping->page), state;

		if (pagemap_read(files.pagemap, page, 1, &state) && state & PAGEMAP_PRESENT)
			return pread(files.mem, contents, PAGE_BYTES, page << PAGE_SHIFT) ==
			       PAGE_BYTES;
	}
	return false;
}

static size_t stored_size(ZSTD_CCtx *context, int level, const uint64_t *contents)
{
	char packed[MAX_COMPRESSED_BYTES];

	/* Of a page that repeats one word, the kernel keeps only that word. */
	if (!memcmp(contents, contents + 1, PAGE_BYTES - sizeof(*contents)))
		return 0;

	size_t size =
		ZSTD_compressCCtx(context, packed, sizeof(packed), contents, PAGE_BYTES, level);

	explicit_bzero(packed, sizeof(packed));
	return ZSTD_isError(size) ? PAGE_BYTES : size + OVERHEAD_BYTES;
}

double compression_estimate(enum compressor compressor, struct memory_files files,
			    const smaps_list *entries)
{
	int level = compressor == COMPRESSOR_STRONG ? STRONG_LEVEL : FAST_LEVEL;
	uint64_t contents[PAGE_BYTES / sizeof(uint64_t)], eligible = 0, read = 0, stored = 0;

	vec_each(entry, entries)
		eligible += eligible_bytes(entry);

	/* The samples lie evenly over the eligible bytes, so each mapping gets its share. */
	uint64_t stride = MAX(eligible / MAX_SAMPLES, BYTES_PER_SAMPLE);
	uint64_t next = stride / 2, passed = 0;
	ZSTD_CCtx *context = ZSTD_createCCtx();

	if (!context)
		return -1;
	vec_each(entry, entries) {
		for (passed += eligible_bytes(entry); next < passed; next += stride) {
			if (!read_resident_page(files, &entry->mapping, contents))
				continue;
			read += PAGE_BYTES;
			stored += stored_size(context, level, contents);
		}
	}
	explicit_bzero(contents, sizeof(contents));
	ZSTD_freeCCtx(context);
	return read ? (double)stored / read : -1;
}
