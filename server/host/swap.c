#include "server/host/swap.h"

#include <string.h>

#include "common/text.h"
#include "server/base/files.h"

/* The last tenth of swap is left to the kernel, for when it really needs it. */
#define KEPT_FREE 0.1

static void read_zram(struct swap_state *swap, int sys, unsigned number)
{
	autofree char *text = read_text(sys, "block/zram%u/mm_stat", number);
	autofree char *backing = read_text(sys, "block/zram%u/bd_stat", number);
	char *at = text ?: "";
	uint64_t original = strtoull(at, &at, 10), packed = strtoull(at, &at, 10);
	uint64_t used = strtoull(at, &at, 10), limit = strtoull(at, &at, 10);

	swap->has_zram = true;
	/* Pages that were written back to a disk no longer take memory. bd_stat counts in 4 KiB. */
	swap->original_bytes +=
		subtract_or_zero(original, strtoull(backing ?: "", NULL, 10) * 4 * KIB);
	swap->packed_bytes += packed;
	swap->compressed_bytes += used;
	if (limit)
		swap->zram_room_bytes =
			MIN(swap->zram_room_bytes, subtract_or_zero(limit * (1 - KEPT_FREE), used));
}

static number_list list_devices(struct roots roots, bool *has_disk)
{
	autofree char *text = read_text(roots.proc, "swaps");
	number_list zram = { 0 };

	each_line(line, text) {
		if (*line != '/')
			continue;

		const char *number = text_after(strrchr(strsep(&line, " \t"), '/') + 1, "zram");

		if (number)
			vec_push(&zram, (unsigned)strtoul(number, NULL, 10));
		else
			*has_disk = true;
	}
	return zram;
}

number_list swap_zram_devices(struct roots roots)
{
	return list_devices(roots, &(bool){ false });
}

void swap_read(struct swap_state *swap, struct roots roots)
{
	autofree char *memory = read_text(roots.proc, "meminfo");

	*swap = (struct swap_state){
		.total_bytes = field_number(memory, "SwapTotal:") * KIB,
		.free_bytes = field_number(memory, "SwapFree:") * KIB,
		.cached_bytes = field_number(memory, "SwapCached:") * KIB,
		.original_bytes = field_number(memory, "Zswapped:") * KIB,
		.packed_bytes = field_number(memory, "Zswap:") * KIB,
		.compressed_bytes = field_number(memory, "Zswap:") * KIB,
		.zram_room_bytes = UINT64_MAX,
	};
	if (!swap->total_bytes)
		return;

	autofree char *pressure = read_text(roots.proc, "pressure/memory");
	autofree char *zswap = read_text(roots.sys, "module/zswap/parameters/enabled");

	swap->pressure = strtod(field_text(pressure, "some avg10=") ?: "0", NULL) / 100;
	swap->has_zswap = zswap && *zswap == 'Y';

	autovec number_list zram = list_devices(roots, &swap->has_disk);

	vec_each(number, &zram)
		read_zram(swap, roots.sys, *number);
}

void compression_add(struct compression *sum, struct compression more)
{
	sum->original_bytes += more.original_bytes;
	sum->packed_bytes += more.packed_bytes;
}

double swap_dram_share_of(const struct swap_state *swap, struct compression like)
{
	uint64_t used = subtract_or_zero(swap->total_bytes, swap->free_bytes);
	double in_dram = swap->compressed_bytes;

	/* Scale the host's figure by how these pages compress, relative to its average. */
	if (like.original_bytes && swap->packed_bytes)
		in_dram *= (double)like.packed_bytes / like.original_bytes * swap->original_bytes /
			   swap->packed_bytes;
	return used ? MIN((in_dram + swap->cached_bytes) / used, 1) : 0;
}

double swap_dram_share(const struct swap_state *swap)
{
	return swap_dram_share_of(swap, (struct compression){ 0 });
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
