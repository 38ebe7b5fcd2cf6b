"""In the guest: the host that the manual's examples assume, with the services that they name."""
import os
import random
import re
import shutil
import tempfile
import threading
import time
from pathlib import Path

from harness import BUILD, ROOT, UNPACKED, disk, wait_for
from harness.container import Container, bind, capabilities, mount
from harness.disk import DATA
from harness.guest import add_zram, make_cgroup, shell, stop_kernel_tiering
from harness.services.postgres import Postgres
from harness.services.service import connect
from harness.services.stores import OneRedis, send_contents
from harness.systemd import CAPABILITIES

EXAMPLE_PID = 1234
UNIT_PATH = ("/etc/systemd/system.control:/run/systemd/system.control:/run/systemd/transient:"
             "/etc/systemd/system:/usr/local/lib/systemd/system")
JOURNAL_UNITS = "systemd-journald.service", "systemd-journald.socket"
SUDO = """#!/bin/sh
[ "$1" = -u ] || exec env "$@"
user=$2
shift 2
cd / && exec setpriv --reuid="$user" --regid=nogroup --clear-groups env "$@"
"""
# For a page's hidden steps: waits until the kernel has that many MiB of a unit outside DRAM.
AWAIT_MOVE = r"""#!/bin/sh
cd "/sys/fs/cgroup$(systemctl show -P ControlGroup "$1")" || exit
for _ in $(seq 180); do
    awk -v mib="$2" 'NR == 1 { sum = $1 } /^(in)?active_anon/ { sum += substr($3, 4) }
        END { exit sum < mib * 2 ^ 20 }' memory.swap.current memory.numa_stat && exit
    sleep 1
done
exit 1
"""


class Redis(OneRedis):
    keys, hot_keys = 64_000, 3500


def services_disk():
    """For call()."""
    def fill(folder):
        Redis.prepare(folder)
        Postgres.prepare(folder)

    key = Postgres.cache_key() + OneRedis.cache_key() + b"%d" % Redis.keys
    return disk.image("manual", fill, key)


def names_a_real_service(script):
    return bool(re.search(r"redis-server|postgres", script))


def keep_reading(service, connection):
    """A light load on a few thousand keys, which leaves the one CPU to the examples."""
    def read():
        while True:
            start = time.monotonic()
            service.ask(connection, service.request(random.sample(range(3500), service.batch)))
            time.sleep(3 * (time.monotonic() - start))

    threading.Thread(target=read, daemon=True).start()


class Host(Container):
    """Its /usr is the real host's, with the unpacked packages and a staged installation on top."""

    def __init__(self, installed):
        top = make_cgroup("machine")
        directory = Path(tempfile.mkdtemp())
        self.root = directory / "root"
        self.make_usr(directory, installed)
        self.make_etc()
        super().__init__(
            directory, "/machine", ["/usr/lib/systemd/systemd"],
            [bind("/dev"), mount("sysfs", "/sys"), mount("cgroup", "/sys/fs/cgroup"),
             mount("tmpfs", "/run"), bind(DATA), bind(ROOT / "deploy", "/root/deploy"),
             bind(Path(os.environ["KERNEL_DIR"], "lib/modules"), "/usr/lib/modules")],
            ["pid", "cgroup", "uts"],
            ["container=runc", f"SYSTEMD_UNIT_PATH={UNIT_PATH}", "SYSTEMD_GENERATOR_PATH=/none",
             "PATH=/usr/local/bin:/usr/bin:/usr/sbin", "LANG=C.UTF-8", "HOME=/root",
             f"PGHOST={DATA}/db"],
            self.root, process={"capabilities": capabilities(CAPABILITIES)},
            linux={"resources": {"devices": [{"allow": True, "access": "rwm"}]}})
        # Until then a command would run in the top cgroup, where it blocks every controller.
        wait_for(lambda: "memory" in (top / "cgroup.subtree_control").read_text(),
                 "systemd to take over its cgroups", 120)
        wait_for(lambda: self.run("systemctl", "is-system-running").stdout.strip()
                 in ("running", "degraded"), "systemd", 120, 1)

    def make_usr(self, directory, installed):
        usr = self.root / "usr"
        for folder in usr, directory / "upper", directory / "work":
            folder.mkdir(parents=True)
        layers = ":".join(str(path) for path in (UNPACKED / "usr", Path("/usr")) if path.exists())
        shell(f"modprobe -d $KERNEL_DIR overlay && mount -t overlay overlay {usr} "
              f"-o lowerdir={layers},upperdir={directory}/upper,workdir={directory}/work && "
              f"mount -t tmpfs -o mode=755 none {usr}/local && cp -a {installed}/. {usr}/local")
        for link in "bin", "lib", "lib64", "sbin":
            (self.root / link).symlink_to(f"usr/{link}")
        if (UNPACKED / "bin/systemctl").exists():  # Debian 12's package has it outside /usr
            shell(f"cp -a {UNPACKED}/bin {UNPACKED}/lib {usr}")
        programs = usr / "local/bin"
        for name, script in ("sudo", SUDO), ("await-move", AWAIT_MOVE):
            (programs / name).write_text(script)
            (programs / name).chmod(0o755)
        shutil.copy(BUILD / "tests/hotset", programs)
        # redis-tools has the server's binary without its service; the name selects the role.
        (programs / "redis-server").symlink_to(shutil.which("redis-check-rdb"))
        for psql in usr.glob("lib/postgresql/*/bin/psql"):
            shell(f"ln -sf /{psql.relative_to(self.root)} {programs}")

    def make_etc(self):
        self.units = self.root / "etc/systemd/system"
        for folder in "etc/systemd/system", "var/lib", "var/tmp", "var/backups", "tmp", "root":
            (self.root / folder).mkdir(parents=True)
        (self.root / "tmp").chmod(0o1777)
        shell(f"cp -a /etc/alternatives /etc/ld.so.conf* {self.root}/etc && "
              f"cp -L /etc/ld.so.cache /etc/os-release {self.root}/etc")
        database_owner = Postgres.owner() if (DATA / "db").exists() else 100
        for name, text in {
            "passwd": f"root:x:0:0::/root:\npostgres:x:{database_owner}:65534::/:\n"
                      "alice:x:1000:65534::/:\nnobody:x:65534:65534::/:\n",
            "group": "root:x:0:\nnogroup:x:65534:\n",
            "hosts": "127.0.0.1 localhost\n",
            "machine-id": "1" * 32 + "\n",
        }.items():
            (self.root / "etc" / name).write_text(text)
        for target in "multi-user", "basic", "sysinit", "shutdown":
            (self.units / f"{target}.target").write_text(
                f"[Unit]\nDefaultDependencies=no\nWants={' '.join(JOURNAL_UNITS)}\n")
        (self.units / "default.target").symlink_to("multi-user.target")
        for unit in JOURNAL_UNITS:
            shutil.copy(self.root / "usr/lib/systemd/system" / unit, self.units)

    def start(self, unit, *command, user="root"):
        (self.units / f"{unit}.service").write_text(
            f"[Service]\nUser={user}\nExecStart={' '.join(map(str, command))}\n")
        self.output("systemctl", "start", unit)

    def start_postgres(self, unit):
        service = Postgres()
        service.launch = lambda: self.start(unit, *service.command(), user="postgres")
        keep_reading(service, service.start()[0])

    def start_redis(self):
        socket, service = DATA / "redis.sock", Redis()
        self.start("redis-server", f"/usr/local/bin/redis-server --port 0 --unixsocket {socket}",
                   '--save ""')
        send_contents(connection := connect(socket))
        service.ask(connection, b"CLIENT REPLY ON\r\nPING\r\n")
        keep_reading(service, connection)

    def start_what_is_named(self, script):
        if unit := re.search(r"postgresql@[\w-]+", script):
            self.start_postgres(unit[0])
        if "redis-server" in script:
            self.start_redis()
        if "unit=nightly-batch" in script:
            self.start("nightly-batch", "/usr/local/bin/hotset mib=128 hot=8 cold=0 seconds=9999",
                       "\nNice=19\nCPUQuota=10%")
        if re.search(rf"(pid=| ){EXAMPLE_PID}\b", script):
            started = self.output(
                "sh", "-c", f"echo {EXAMPLE_PID - 1} >/proc/sys/kernel/ns_last_pid; "
                "chrt --idle 0 hotset mib=256 hot=32 seconds=9999 >/dev/null 2>&1 & echo $!")
            assert int(started) == EXAMPLE_PID


def prepare(machine, installed, script):
    """`script` is the text of the page's examples."""
    stop_kernel_tiering()
    if names_a_real_service(script):
        disk.mount()
    else:
        DATA.mkdir()
    if machine in ("slow-node", "one-node"):
        add_zram()
    host = Host(installed)
    host.start_what_is_named(script)
    if machine != "fresh":
        host.output("sh", "-ec", "systemd-sysusers tierd.conf; systemctl start tierd")
    return host
