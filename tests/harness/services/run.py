"""A minute of a service under tierd or a peer, as the kernel sees it."""
import contextlib
import subprocess
import time
from pathlib import Path

from harness import ROOT, Server, cpu_seconds
from harness.damon_reclaim import start_damon_reclaim
from harness.guest import zram_bytes
from harness.senpai import Senpai
from harness.services import SERVICES
from harness.services.judge import prepare_guest

WARM_S, SECONDS = 10, 60


class Manager(contextlib.ExitStack):
    """Making one switches it on."""

    def __init__(self, name, cgroup):
        super().__init__()
        self.server = self.senpai = None
        self.own_cpu_s = 0
        if name == "tierd":
            self.server = self.enter_context(Server())
            self.server.ctl("set-qos", cgroup.selector, "background")
        elif name == "senpai":
            self.senpai = Senpai(cgroup)
        elif name == "damon_reclaim":
            start_damon_reclaim()
        else:
            subprocess.run([ROOT / "tests/guest/kernel-peer", name, "true"], check=True)

    def step(self):
        if self.senpai:
            start = time.thread_time()
            self.senpai.step()
            self.own_cpu_s += time.thread_time() - start

    def cpu_s(self):
        """With DAMON's threads, unless they have ended."""
        pids = [path.parent.name for path in Path("/proc").glob("[0-9]*/comm")
                if path.read_text().startswith("kdamond")]
        if self.server:
            pids.append(self.server.process.pid)
        return self.own_cpu_s + sum(map(cpu_seconds, pids))


def follow(name, manager_name):
    """In the guest. Returns a reading for each second. It has zram unless it has a slow node."""
    has_zram = not Path("/sys/devices/system/node/node1").exists()
    prepare_guest(zram=has_zram)
    with SERVICES[name]() as service:
        cgroup, readings = service.cgroup, []
        time.sleep(WARM_S)
        with Manager(manager_name, cgroup) as manager:
            start = time.monotonic()
            for second in range(SECONDS + 1):
                time.sleep(max(0, start + second - time.monotonic()))
                readings.append({"time": time.monotonic(), "dram": cgroup.fast_bytes(),
                                 "zram": zram_bytes() if has_zram else 0,
                                 "refaults": cgroup.refaults(),
                                 "stalled": cgroup.stalled_seconds()})
                # Looking for DAMON's threads takes too long to do each second.
                if second in ((SECONDS + 1) * 2 // 3, SECONDS):
                    readings[-1]["manager_cpu"] = manager.cpu_s()
                if second == SECONDS // 2:
                    service.midway()
                if time.monotonic() < start + second + 1:
                    manager.step()
    return readings
