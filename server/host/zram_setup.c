#include "server/host/zram_setup.h"

#include <inttypes.h>
#include <string.h>

#include "common/alloc.h"
#include "common/text.h"
#include "server/base/files.h"

/*
 * The device holds this part of DRAM, before compression. A larger one can save more, but could
 * fill DRAM with pages that do not compress.
 */
enum {
	DRAM_DIVISOR = 2
};

/* The first that os-release names counts, so a derivative stands before its parent. */
static const struct {
	const char *id, *install;
} distributions[] = {
	/* Ubuntu's cloud images leave the zram module out. */
	{ "ubuntu", "modprobe zram || apt-get install -y linux-modules-extra-$(uname -r)\n"
		    "apt-get install -y systemd-zram-generator" },
	{ "debian", "apt-get install -y systemd-zram-generator" },
	{ "fedora", "dnf install -y zram-generator" },
	{ "rhel", "dnf install -y zram-generator" },
	{ "suse", "zypper install -y zram-generator" },
	{ "arch", "pacman -S --needed zram-generator" },
};

static bool is_like(const char *os_release, const char *id)
{
	autofree char *text = xstrdup(os_release);

	each_line(line, text) {
		if (!text_after(line, "ID=") && !text_after(line, "ID_LIKE="))
			continue;
		for (const char *word; (word = strsep(&line, "=\"' "));)
			if (!strcmp(word, id))
				return true;
	}
	return false;
}

/* NULL unless the host runs systemd on a known distribution. */
static const char *generator_installation(struct roots roots)
{
	/* Through the first process, so that a server in a container describes its host. */
	autofree char *os_release = read_text(roots.proc, "1/root/etc/os-release");
	autofree char *init = read_text(roots.proc, "1/comm");

	if (!os_release)
		os_release = read_text(AT_FDCWD, "/etc/os-release");
	if (!os_release || !init || strcmp(init, "systemd"))
		return NULL;
	for (size_t i = 0; i < ARRAY_SIZE(distributions); i++)
		if (is_like(os_release, distributions[i].id))
			return distributions[i].install;
	return NULL;
}

char *zram_setup_commands(struct roots roots, uint64_t dram_bytes)
{
	const char *install = generator_installation(roots);
	uint64_t mib = dram_bytes / DRAM_DIVISOR >> 20;

	if (!install)
		return xasprintf("modprobe zram\n"
				 "device=$(zramctl --find --size %" PRIu64 "M)\n"
				 "mkswap $device && swapon --priority 100 $device\n"
				 "# repeat these at each boot",
				 mib);
	/* Version 0.3 of the generator, which RHEL 9 and Ubuntu 22.04 have, lacks zram-size. */
	return xasprintf("%s\n"
			 "printf '[zram0]\\nzram-fraction = 1\\nmax-zram-size = %" PRIu64
			 "\\n' >/etc/systemd/zram-generator.conf\n"
			 "systemctl daemon-reload\n"
			 "systemctl restart systemd-zram-setup@zram0.service dev-zram0.swap",
			 install, mib);
}
