/* main.c - tierd's command line. */
#include <getopt.h>

#include "server/daemon.h"

enum {
	EXIT_USAGE = 2
};

static const char help[] =
	"usage: tierd [OPTION...]\n"
	"\n"
	"Keeps the memory that matters in DRAM and moves the rest to slower tiers, by each\n"
	"workload's QoS class. Runs in the foreground; SIGHUP reloads the configuration.\n"
	"\n"
	"  --socket PATH     default: $TIERD_SOCKET, or /run/tierd/tierd.sock\n"
	"  --state-dir DIR   default: /var/lib/tierd\n"
	"  --config FILE     default: /etc/tierd/tierd.conf, if there is one\n"
	"  --dry-run         plan, but move nothing\n"
	"  --proc-root DIR   where procfs is mounted; default: /proc\n"
	"  --sys-root DIR    where sysfs is mounted; default: /sys\n"
	"  --version, --help\n"
	"\n"
	"Then, for example: tierctl set-qos pid=1234 latency-sensitive\n";

int main(int argc, char **argv)
{
	static const struct option flags[] = {
		{ "socket", required_argument, NULL, 's' },
		{ "state-dir", required_argument, NULL, 'd' },
		{ "config", required_argument, NULL, 'c' },
		{ "dry-run", no_argument, NULL, 'n' },
		{ "proc-root", required_argument, NULL, 'P' },
		{ "sys-root", required_argument, NULL, 'S' },
		{ "version", no_argument, NULL, 'V' },
		{ "help", no_argument, NULL, 'h' },
		{ 0 },
	};
	const char *socket = getenv("TIERD_SOCKET");
	struct options options = {
		.socket = socket && *socket ? socket : "/run/tierd/tierd.sock",
		.state_dir = "/var/lib/tierd",
		.config = "/etc/tierd/tierd.conf",
		.proc_root = "/proc",
		.sys_root = "/sys",
	};

	for (int flag; (flag = getopt_long(argc, argv, "h", flags, NULL)) != -1;) {
		switch (flag) {
		case 's':
			options.socket = optarg;
			break;
		case 'd':
			options.state_dir = optarg;
			break;
		case 'c':
			options.config = optarg;
			options.config_given = true;
			break;
		case 'n':
			options.dry_run = true;
			break;
		case 'P':
			options.proc_root = optarg;
			break;
		case 'S':
			options.sys_root = optarg;
			break;
		case 'V':
			return puts("tierd " TIERD_VERSION) < 0;
		case 'h':
			return fputs(help, stdout) < 0;
		default:
			fputs("Try 'tierd --help'.\n", stderr);
			return EXIT_USAGE;
		}
	}
	if (optind < argc) {
		fputs("tierd takes only options; commands are for tierctl. Try 'tierd --help'.\n",
		      stderr);
		return EXIT_USAGE;
	}
	return daemon_run(&options);
}
