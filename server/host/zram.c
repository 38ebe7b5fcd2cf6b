#include "server/host/zram.h"

#include <inttypes.h>
#include <string.h>

#include "server/base/files.h"

bool zram_has_backing_device(int device)
{
	autofree char *name = read_text(device, "backing_dev");

	return name && strcmp(name, "none");
}

/* The kernel lists all that it has for each priority, with the chosen one in brackets. */
bool zram_has_second_compressor(int device)
{
	autofree char *names = read_text(device, "recomp_algorithm");

	return names && strchr(names, '[');
}

int zram_mark_older(int device, unsigned seconds)
{
	return write_u64(seconds, device, "idle");
}

int zram_mark_all(int device)
{
	return write_text("all", device, "idle");
}

uint64_t zram_pages_written(int device)
{
	autofree char *stat = read_text(device, "bd_stat");
	uint64_t written = 0;

	return stat && sscanf(stat, "%*u %*u %" SCNu64, &written) == 1 ? written : 0;
}

int zram_read_limit(int device, struct zram_limit *limit)
{
	int error = read_u64(&limit->enabled, device, "writeback_limit_enable");

	if (error)
		return error;
	return read_u64(&limit->pages, device, "writeback_limit");
}

int zram_set_limit(int device, struct zram_limit limit)
{
	int error = write_u64(limit.pages, device, "writeback_limit");

	if (error)
		return error;
	return write_u64(limit.enabled, device, "writeback_limit_enable");
}

int zram_write_back(int device, const char *kind)
{
	return write_text(kind, device, "writeback");
}

int zram_recompress(int device)
{
	return write_text("type=idle", device, "recompress");
}

int zram_compact(int device)
{
	return write_text("1", device, "compact");
}
