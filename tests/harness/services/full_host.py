"""A host whose services together want more DRAM than it has."""
import contextlib
import time
from pathlib import Path

from harness import MIB, Server, kernel_counter
from harness.cgroup import Cgroup
from harness.guest import ONE_NODE
from harness.hotset import Hotset
from harness.services.judge import prepare_guest
from harness.services.postgres import Postgres

FULL_HOST = {**ONE_NODE, "fast_mb": 512, "slow_mb": 384}
WANTED, NEIGHBOURS, WATCH_S = 1.3, 2, 30


def refaults_on_a_full_host(manager):
    """In the guest: PostgreSQL's, from when its neighbours start. They read all that they hold."""
    prepare_guest()
    dram = int(Path("/proc/meminfo").read_text().split()[1]) << 10
    with Postgres() as postgres, contextlib.ExitStack() as stack:
        cgroup = postgres.cgroup
        batch = [Cgroup(f"/batch{number}") for number in range(NEIGHBOURS)]
        mib = int(WANTED * dram - cgroup.fast_bytes()) // NEIGHBOURS // MIB
        if manager == "tierd":
            server = stack.enter_context(Server())
            server.ctl("set-qos", cgroup.selector, "latency-sensitive")
            for each in batch:
                server.ctl("set-qos", each.selector, "background")
        before = cgroup.refaults()
        for each in batch:
            stack.enter_context(Hotset(each.prefix, mib=mib, hot=mib // 8, cold=1000))
        time.sleep(WATCH_S)
        assert kernel_counter("oom_kill") == 0
        return {"refaults": cgroup.refaults() - before, "swapped": cgroup.swap_bytes()}
