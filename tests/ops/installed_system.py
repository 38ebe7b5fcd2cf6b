"""In the guest: a clean Debian boots under systemd, and gets tierd as an operator would give it."""
import json
import os
import re
import subprocess
import traceback
from pathlib import Path

from harness import BUILD, MIB, ROOT, node_bytes, wait_for
from harness.container import Container, capabilities, mount
from harness.guest import add_zram, keep_tlbs_fresh, stop_kernel_tiering
from harness.holder import status_bytes
from harness.systemd import CAPABILITIES

RELEASE = BUILD / "release"


class System(Container):
    def __init__(self, payload):
        stop_kernel_tiering()
        directory = Path(os.environ["TMPDIR"])
        for name in "root", "upper", "work":
            (directory / name).mkdir()
        subprocess.run(f"modprobe -d $KERNEL_DIR overlay && mount -t overlay overlay root "
                       f"-o lowerdir={RELEASE}/root,upperdir=upper,workdir=work",
                       shell=True, check=True, cwd=directory)
        self.root = directory / "root"
        for path in *payload, ROOT / "tests/ops/user.c", BUILD / "tests/hotset":
            subprocess.run(["cp", "-a", path, self.root / "srv"], check=True)
        super().__init__(
            directory, "/machine", ["/lib/systemd/systemd"],
            [mount("sysfs", "/sys"), mount("cgroup", "/sys/fs/cgroup"), mount("tmpfs", "/run"),
             mount("devpts", "/dev/pts", "newinstance")], ["pid", "cgroup", "uts"],
            ["container=runc"], self.root, process={"capabilities": capabilities(CAPABILITIES)})
        wait_for(lambda: self.run("systemctl", "is-system-running", "--wait").stdout.strip()
                 in ("running", "degraded"), "systemd", 120, 1)

    def shell(self, script):
        return self.output("sh", "-ec", script)

    def tierctl(self, *arguments):
        return json.loads(self.output("tierctl", *arguments, "--json"))

    def pid_of(self, unit):
        """As the guest numbers it."""
        return int(Path(f"/sys/fs/cgroup/machine/system.slice/{unit}.service/cgroup.procs")
                   .read_text())

    def start_job(self, unit, *terms):
        self.output("systemd-run", f"--unit={unit}", "--uid=nobody", "--service-type=exec",
                    "/srv/hotset", "mib=96", "hot=16", "cold=0", "seconds=900")
        self.output("tierctl", "set-qos", f"unit={unit}", *terms)
        return self.pid_of(unit)


def check_confinement(system):
    unit = system.output("systemctl", "cat", "tierd")
    granted = re.search("^CapabilityBoundingSet=(.*)", unit, re.MULTILINE)[1].split()
    status = Path(f"/proc/{system.pid_of('tierd')}/status").read_text()
    assert f"CapEff:\t{sum(1 << CAPABILITIES.index(name[4:]) for name in granted):016x}" in status
    assert "NoNewPrivs:\t1" in status and "Seccomp:\t2" in status
    assert "CAP_" not in system.output("tierctl", "doctor")
    print(system.output("systemd-analyze", "security", "tierd").splitlines()[-1])


def check_tiering(system):
    pid = system.start_job("job", "standard", "fast-max=40M")
    wait_for(lambda: node_bytes(pid).get(1, 0) >= 50 * MIB, "its pages to move", 90, 0.5)
    wait_for(lambda: {"timer", "damon"} <= set(
        system.tierctl("status")["workloads"][0]["sources"]), "both kinds of source", 30, 1)
    system.output("systemctl", "stop", "job")


def check_swapping(system):
    add_zram()
    keep_tlbs_fresh()
    with (system.root / "etc/tierd/tierd.conf").open("a") as settings:
        settings.write("[tiers]\nfast = 0,1\nslow = none\n[class background]\nswap-after = 2s\n")
    system.output("systemctl", "reload", "tierd")
    pid = system.start_job("sleeper", "background")
    wait_for(lambda: status_bytes(pid, "VmSwap") >= 32 * MIB, "its pages to leave", 90, 0.5)
    system.output("systemctl", "stop", "sleeper")


def check_users(system):
    """Members of the group administer, and programs build against what was installed."""
    command = "setpriv --reuid=nobody --regid=nogroup {} tierctl define-class gold"
    assert system.run(*command.format("--clear-groups").split()).returncode == 1
    system.shell(command.format("--groups=tierd"))
    assert system.shell("cc /srv/user.c -o /srv/user $(pkg-config --cflags --libs tier tierobj)\n"
                        "/srv/user; tierobj-cc /srv/user.c -o /srv/user -ltier; /srv/user"
                        ) == "background\n" * 2
    system.output("python3", "-c", "import tierd; tierd.start(); tierd.end()")


def check_listeners(system, files):
    (settings := system.root / "etc/tierd").mkdir(exist_ok=True)
    for name, text in files.items():
        (settings / name).write_text(text)
    (settings / "tierd.conf").write_text(
        "[metrics]\nlisten = 9478\n[remote]\nlisten = 0.0.0.0:9479\n" +
        "".join(f"{name} = /etc/tierd/{name}\n" for name in files))
    system.output("systemctl", "reload", "tierd")
    wait_for(lambda: b"tierd_info" in subprocess.run(
        ["busybox", "wget", "-qO-", "http://127.0.0.1:9478/metrics"], capture_output=True).stdout,
        "the metrics")


def check_reinstalling(system, install):
    before, server = system.tierctl("get-qos", "unit=job"), system.pid_of("tierd")
    system.shell(install)
    assert system.pid_of("tierd") != server
    assert system.tierctl("get-qos", "unit=job") == before
    assert system.tierctl("history", "unit=job")["entries"]
    wait_for(lambda: "mutual TLS at" in system.output("journalctl", "-u", "tierd"), "the listener")


def check_removing(system):
    system.output("dpkg", "--remove", "tierd")
    assert (system.root / "var/lib/tierd/tierd.db").exists()
    assert system.run("systemctl", "is-active", "tierd").returncode
    system.output("dpkg", "--purge", "tierd")
    assert not (system.root / "var/lib/tierd").exists()


def check(system, install, files, *more):
    """A boot is dear, so one failure does not hide the others."""
    failed = []
    for step, *arguments in ([System.shell, install], [check_confinement], [check_tiering],
                             [check_users], [check_listeners, files], [check_reinstalling, install],
                             *([step] for step in more)):
        print(step.__name__)
        try:
            step(system, *arguments)
        except (AssertionError, OSError):
            traceback.print_exc()
            print(system.run("sh", "-c", "journalctl -n 20 -u tierd; tierctl status").stdout)
            failed.append(step.__name__)
    assert not failed, failed


def from_packages(files):
    system = System(path for path in (BUILD / "deb").glob("*.deb") if "dbgsym" not in path.name)
    check(system, "dpkg -i /srv/*.deb", files, check_swapping, check_removing)


def from_source(files):
    system = System([RELEASE / "installed"])
    check(system, "cp -a --remove-destination /srv/installed/usr/local /usr; ldconfig\n"
          "systemd-sysusers; systemctl daemon-reload; systemctl enable tierd\n"
          "systemctl restart tierd", files, check_swapping)
