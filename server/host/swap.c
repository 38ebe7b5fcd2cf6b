#include "server/host/swap.h"

#include <string.h>

#include "common/text.h"
#include "server/base/files.h"

/* The last tenth of swap is left to the kernel, for when it really needs it. */
#define KEPT_FREE 0.1

static void read_zram(struct swap_state *swap, int sys, const char *name)
{
	autofree char *text = read_text(sys, "block/%s/mm_stat", name);
	char *at = text ?: "";
	uint64_t original = strtoull(at, &at, 10);

	strtoull(at, &at, 10); /* the compressed size, without the allocator's waste */

	uint64_t used = strtoull(at, &at, 10), limit = strtoull(at, &at, 10);

	swap->has_zram = true;
	swap->original_bytes += original;
	swap->compressed_bytes += used;
	if (limit)
		swap->zram_room_bytes =
			MIN(swap->zram_room_bytes, subtract_or_zero(limit * (1 - KEPT_FREE), used));
}

static void read_devices(struct swap_state *swap, struct roots roots)
{
	autofree char *text = read_text(roots.proc, "swaps");

	each_line(line, text) {
		if (*line != '/')
			continue;

		const char *name = strrchr(strsep(&line, " \t"), '/') + 1;

		if (text_after(name, "zram"))
			read_zram(swap, roots.sys, name);
		else
			swap->has_disk = true;
	}
}

void swap_read(struct swap_state *swap, struct roots roots)
{
	autofree char *memory = read_text(roots.proc, "meminfo");

	*swap = (struct swap_state){
		.total_bytes = field_number(memory, "SwapTotal:") * KIB,
		.free_bytes = field_number(memory, "SwapFree:") * KIB,
		.cached_bytes = field_number(memory, "SwapCached:") * KIB,
		.original_bytes = field_number(memory, "Zswapped:") * KIB,
		.compressed_bytes = field_number(memory, "Zswap:") * KIB,
		.zram_room_bytes = UINT64_MAX,
	};
	if (!swap->total_bytes)
		return;

	autofree char *pressure = read_text(roots.proc, "pressure/memory");
	autofree char *zswap = read_text(roots.sys, "module/zswap/parameters/enabled");

	swap->pressure = strtod(field_text(pressure, "some avg10=") ?: "0", NULL) / 100;
	swap->has_zswap = zswap && *zswap == 'Y';
	read_devices(swap, roots);
}

double swap_dram_share(const struct swap_state *swap)
{
	uint64_t used = subtract_or_zero(swap->total_bytes, swap->free_bytes);

	return used ? MIN((double)(swap->compressed_bytes + swap->cached_bytes) / used, 1) : 0;
}

uint64_t swap_room_bytes(const struct swap_state *swap)
{
	return MIN(subtract_or_zero(swap->free_bytes, swap->total_bytes * KEPT_FREE),
		   swap->zram_room_bytes);
}

const char *swap_obstacle(const struct swap_state *swap)
{
	if (swap_room_bytes(swap) < MIB)
		return "swap is nearly full";
	return swap->pressure > HIGH_PRESSURE ? "the host is under memory pressure" : NULL;
}

const char *swap_description(const struct swap_state *swap)
{
	if (swap->has_zram)
		return swap->has_disk ? "zram and disk" : "zram";
	return swap->has_zswap ? "zswap over disk" : "disk";
}
