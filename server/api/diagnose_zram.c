/* diagnose_zram.c - whether the keys of [zram] can do what they ask for. */
#include "common/units.h"
#include "server/api/diagnose.h"

static void examine_writeback(const struct zram_pass *pass, struct diagnosis *diagnosis)
{
	uint64_t written = pass->written_pages * PAGE_BYTES,
		 most = pass->settings.daily_write_bytes;
	bool spent = written + PAGE_BYTES > most;

	if (!pass->has_backing_device)
		diagnosis_add(
			diagnosis, "zram writeback", VERDICT_WARNING,
			"name a block device in zram's backing_dev, before its disksize is set",
			"no zram device that is in use as swap has a backing device");
	else
		diagnosis_add(diagnosis, "zram writeback", spent ? VERDICT_NOTE : VERDICT_OK,
			      spent ? "raise max-daily-writes, or wait for midnight UTC" : "",
			      "%s of %s written today", format_size(written).text,
			      format_size(most).text);
}

static void examine_zram(struct api *api, struct diagnosis *diagnosis)
{
	const struct zram_pass *pass = &api->host->zram_aging.last;

	if (pass->settings.writeback)
		examine_writeback(pass, diagnosis);
	if (pass->settings.recompress && pass->has_second_compressor)
		diagnosis_add(diagnosis, "zram recompression", VERDICT_OK, "", "on");
	else if (pass->settings.recompress)
		diagnosis_add(diagnosis, "zram recompression", VERDICT_WARNING,
			      "set zram's recomp_algorithm before its disksize; the kernel needs "
			      "CONFIG_ZRAM_MULTI_COMP",
			      "no zram device that is in use as swap has a second compressor");
	if (pass->error)
		diagnosis_add(diagnosis, "zram", VERDICT_WARNING,
			      "look at the backing device, and at zram's writeback_limit",
			      "the last pass over its cold pages failed: %s",
			      strerror(pass->error));
}

static const struct examiner zram_examiner = { examine_zram };
REGISTER_EXAMINER(zram_examiner);
