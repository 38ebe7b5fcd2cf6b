"""Debian's systemd in a container in the guest, with no units but those that a test gives it."""
import json
import os
import re
import tempfile
from pathlib import Path

from harness import BUILD, ROOT, unpacked, wait_for
from harness.cgroup import Cgroup
from harness.container import Container, bind, capabilities, mount
from harness.disk import DATA
from harness.guest import make_cgroup

CAPABILITIES = re.findall(r"#define CAP_(\w+)\s+\d+",
                          Path("/usr/include/linux/capability.h").read_text())
TARGETS = "default", "basic", "sysinit", "shutdown"
PREFIX = "/opt/tierd"  # the unit hides /tmp and /home, where the build may be


class Systemd(Container):
    """It sees the host's /usr and the guest's disk, and knows root and the user `uid`."""

    def __init__(self, uid):
        top = make_cgroup("machine")
        directory = Path(tempfile.mkdtemp())
        self.root = directory / "root"
        self.units, self.log = self.root / "etc/units", self.root / "var/log/services"
        for folder in self.units / "service.d", self.log.parent, self.root / "var/tmp", \
                self.root / "var/lib", self.root / "tmp":
            folder.mkdir(parents=True)
        for link in "bin", "lib", "lib64", "sbin":
            (self.root / link).symlink_to(f"usr/{link}")
        (self.root / "etc/passwd").write_text(f"root:x:0:0::/:\nuser:x:{uid}:0::/:\n")
        (self.root / "etc/group").write_text("root:x:0:\n")
        (self.units / "service.d/log.conf").write_text(
            "[Service]\nStandardOutput=append:/var/log/services\nStandardError=inherit\n")
        for target in TARGETS:
            (self.units / f"{target}.target").write_text("[Unit]\nDefaultDependencies=no\n")
        # Debian 12's package has these outside /usr, and later ones inside.
        programs = unpacked("lib/systemd/systemd", "usr/lib/systemd/systemd").parent
        super().__init__(
            directory, "/machine", ["/usr/lib/systemd/systemd"],
            [bind("/usr"), bind(programs, "/usr/lib/systemd"), bind(BUILD, PREFIX),
             bind(programs.parents[1] / "bin/systemctl", "/opt/systemctl"), mount("sysfs", "/sys"),
             mount("cgroup", "/sys/fs/cgroup"), mount("tmpfs", "/run"), bind(DATA),
             mount("tmpfs", "/dev/shm"), mount("devpts", "/dev/pts", "newinstance")],
            ["pid", "cgroup", "uts"],
            ["container=runc", "SYSTEMD_UNIT_PATH=/etc/units", "SYSTEMD_GENERATOR_PATH=/none",
             f"PATH=/usr/bin:/opt:{PREFIX}/bin"],
            self.root, process={"capabilities": capabilities(CAPABILITIES)})
        # Until then a command would run in the top cgroup, where it blocks every controller.
        wait_for(lambda: "memory" in (top / "cgroup.subtree_control").read_text(),
                 "systemd to take over its cgroups", 60)
        wait_for(lambda: self.run("systemctl", "is-system-running").returncode == 0,
                 "systemd", 120, 1)

    @staticmethod
    def cgroup_of(unit):
        path = f"/system.slice/{unit}.service"
        return Cgroup(path, Path(f"/sys/fs/cgroup/machine{path}"))

    def start(self, unit, text):
        (self.units / f"{unit}.service").write_text(text)
        started = self.run("systemctl", "start", unit)
        assert started.returncode == 0, (started.stderr, self.log.exists() and self.log.read_text())

    def start_tierd(self):
        """Under the unit that we ship, which must really confine it."""
        unit = (ROOT / "deploy/systemd/tierd.service.in").read_text()
        self.start("tierd", unit.replace("@PREFIX@", PREFIX))
        granted = re.search("^CapabilityBoundingSet=(.*)", unit, re.MULTILINE)[1].split()
        mask = sum(1 << CAPABILITIES.index(name.removeprefix("CAP_")) for name in granted)
        pid = int(self.cgroup_of("tierd").read("cgroup.procs"))
        status = Path(f"/proc/{pid}/status").read_text()
        assert f"CapEff:\t{mask:016x}" in status and "Seccomp:\t2" in status, status
        assert os.statvfs(f"/proc/{pid}/root/etc").f_flag & os.ST_RDONLY

    def status(self):
        return json.loads(self.output("tierctl", "status", "--json"))
