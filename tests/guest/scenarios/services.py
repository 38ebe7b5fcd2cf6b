"""Whole services: shared memory, page cache, and the limits that their cgroups set."""
import contextlib
import os
import time
from pathlib import Path

from harness import MIB, Server, disk, wait_for, wait_for_all
from harness.cgroup import Cgroup, group_of, shown_afterwards
from harness.disk import DATA
from harness.guest import ONE_NODE, OTHER_KERNELS, scenario
from harness.holder import Holder, status_bytes
from harness.services.judge import MAX_DISAGREEMENT, is_calm, limit_conditions, prepare_guest
from harness.sharer import Sharer

IMPATIENT = "[class background]\nswap-after = 3s\n"
# How long memory that must stay is watched after the memory beside it has gone.
AFTERMATH_S = 5


def warns(server, process, text):
    return any(text in warning
               for warning in (server.workload(process.pid) or {}).get("warnings", []))


def huge_bytes(process):
    rollup = Path(f"/proc/{process.pid}/smaps_rollup").read_text()
    return int(rollup.split("AnonHugePages:")[1].split()[0]) << 10


class Limits(contextlib.ExitStack):
    """Sets up cases side by side. Each adds what must hold all along, and what must come about."""

    def __init__(self, server):
        super().__init__()
        self.server, self.selectors, self.cgroups = server, [], []
        self.always, self.eventually = {}, {}

    def cgroup(self, path):
        self.cgroups.append(Cgroup(path))
        return self.cgroups[-1]

    def start(self, cgroup, **options):
        return self.enter_context(Sharer(cgroup.prefix, **options))

    def swap_forbidden(self, way):
        cgroup = self.cgroup(f"/no-swap-{way}")
        cgroup.write("memory.swap.max", 0)
        huge = self.start(cgroup, kind="fork", mib=32, huge=1)
        assert huge_bytes(huge) == 32 * MIB
        if way == "cgroup":
            self.start(cgroup, kind="cache", path=DATA / way, mib=24)
            self.selectors.append(cgroup.selector)
        else:
            mapper = self.start(cgroup, kind="file", path=DATA / way, mib=24)
            stranger = self.start(cgroup, kind="file", path=DATA / "stranger", mib=8)
            self.selectors += [huge.selector, mapper.selector]
            self.always["an unmanaged process keeps its mapped file"] = (
                lambda: status_bytes(stranger.pid, "RssFile") >= 8 * MIB)
        cache = cgroup.cache_bytes
        wait_for(lambda: cache() >= (23 if way == "cgroup" else 31) * MIB, "the cache to count")
        before = cache()
        self.always[f"{cgroup.path} keeps its huge pages"] = lambda: huge_bytes(huge) == 32 * MIB
        self.eventually.update({
            f"{cgroup.path} to lose its cache": lambda: cache() <= before - 16 * MIB,
            f"{cgroup.path} to warn": lambda: warns(self.server, huge, "memory.swap.max")})

    def protected(self, setting, way):
        path = f"/{setting.split('.')[1]}-{way}"
        cgroup = self.cgroup(f"{path}/protected" if way == "child" else path)
        cgroup.write(setting, "24M")
        process = self.start(cgroup, kind="fork", mib=40)
        self.selectors.append(process.selector if way == "pid" else f"cgroup={path}")
        if way == "pid":
            stranger = self.start(cgroup, kind="fork", mib=4)
            self.always[f"the unmanaged process in {path} is not swapped"] = (
                lambda: status_bytes(stranger.pid, "VmSwap") == 0)
        if way == "child":
            self.start(sibling := self.cgroup(f"{path}/plain"), kind="fork", mib=16)
            self.eventually[f"{sibling.path} to swap"] = lambda: sibling.swap_bytes() >= 11 * MIB
        self.always[f"{cgroup.path} keeps its {setting}"] = (
            lambda: int(cgroup.read("memory.current")) >= (24 - 4) * MIB)
        self.eventually.update({
            f"{cgroup.path} to swap what is not protected": lambda: cgroup.swap_bytes() >= 10 * MIB,
            f"{cgroup.path} to warn": lambda: warns(self.server, process, setting)})

    def nothing_is_broken(self):
        broken = [what for what, holds in self.always.items() if not holds()]
        assert not broken, f"no longer true: {'; '.join(broken)}"
        return True


@scenario(("6.12", *OTHER_KERNELS), long=OTHER_KERNELS, disk=disk.image, **ONE_NODE)
def the_limits_of_a_cgroup_are_honoured():
    """Whether a service has its cgroup to itself, or shares it with an unmanaged process."""
    prepare_guest()
    with Server(IMPATIENT) as server, Limits(server) as cases:
        for way in "cgroup", "pid":
            cases.swap_forbidden(way)
        for setting in "memory.min", "memory.low":
            for way in "cgroup", "pid", "child":
                cases.protected(setting, way)
        cases.nothing_is_broken()
        for selector in cases.selectors:
            server.ctl("set-qos", selector, "background")
        with shown_afterwards(*cases.cgroups, status=lambda: server.ctl("status")):
            wait_for_all({"": cases.nothing_is_broken, **cases.eventually}, 90)
            time.sleep(AFTERMATH_S)
            cases.nothing_is_broken()
        assert "memory.swap.max" in server.ctl("explain", "cgroup=/no-swap-cgroup")


@scenario(("6.1", "6.12", *OTHER_KERNELS), long=("6.1", *OTHER_KERNELS), disk=disk.image,
          **ONE_NODE)
def shared_memory_and_cache_go_but_not_a_nested_services():
    prepare_guest()
    batch, work, urgent = map(Cgroup, ("/batch", "/batch/work", "/batch/urgent"))
    with Server(IMPATIENT) as server, \
            Sharer(work.prefix, kind="sysv", mib=48, hot=8, processes=3) as shared, \
            Sharer(work.prefix, kind="cache", path=DATA / "work", mib=48, hot=8) as cached, \
            Sharer(urgent.prefix, kind="posix", mib=16, processes=2), \
            Sharer(urgent.prefix, kind="cache", path=DATA / "urgent", mib=16):
        wait_for(lambda: work.cache_bytes() >= 47 * MIB and urgent.fast_bytes() >= 32 * MIB,
                 "the memory to count")
        server.ctl("set-qos", urgent.selector, "latency-sensitive")
        server.ctl("set-qos", batch.selector, "background")

        def agree():
            status = server.json("status")
            return max(work.disagreement(status, batch.selector),
                       urgent.disagreement(status)) <= MAX_DISAGREEMENT

        with shown_afterwards(work, urgent, status=lambda: server.ctl("status")):
            # Each has 40 MiB that are cold, of which 28 are 70%. Linux 6.1 takes some hot cache
            # with each step, so there shared memory goes only as fast as pressure allows.
            due = (12 if os.uname().release.startswith("6.1.") else 28) * MIB
            wait_for_all({"shared memory to go": lambda: work.stat("shmem") <= 48 * MIB - due,
                          "page cache to go": lambda: work.cache_bytes() <= 20 * MIB}, 90)
            wait_for(lambda: is_calm(work, AFTERMATH_S), "the hot part to be left alone", 60)
            wait_for_all({"hot shared memory": lambda: shared.hot_share("resident") >= 0.95,
                          "hot cache": lambda: cached.hot_share("resident") >= 0.95,
                          "status to agree with the kernel": agree}, 30)
            assert urgent.swap_bytes() == 0 and urgent.cache_bytes() >= 15.5 * MIB
            group = group_of(server.json("status"), batch.selector)
            assert group["dropped_bytes"] >= 20 * MIB and group["paged_out_bytes"] >= 0.7 * due
            assert 0 < group["saved_bytes"]


@scenario(("6.12", *OTHER_KERNELS), long=OTHER_KERNELS, disk=disk.image, fast_mb=512)
def shared_memory_meets_fast_max_or_says_why_not():
    prepare_guest(zram=False)
    machine, database, locked = map(Cgroup, ("/machine", "/database", "/locked"))
    with Server() as server, Sharer(machine.prefix, kind="memfd", mib=64, hot=8) as memfd, \
            Sharer(database.prefix, kind="anonymous", mib=64, hot=8, processes=3) as workers, \
            Holder(32, "locked", locked.prefix) as holder:
        conditions = {"a warning of the limit": lambda: warns(server, holder, "fast-max")}
        for cgroup, sharer in (machine, memfd), (database, workers):
            assert cgroup.fast_bytes() >= 60 * MIB, cgroup
            server.ctl("set-qos", cgroup.selector, "standard", "fast-max=24M")
            conditions.update(limit_conditions(cgroup, 24, lambda it=sharer: it.hot_share("fast"),
                                               lambda: server.json("status")))
        assert locked.fast_bytes() >= 32 * MIB, locked
        server.ctl("set-qos", locked.selector, "standard", "fast-max=4M")
        with shown_afterwards(machine, database, locked, status=lambda: server.ctl("status")):
            wait_for_all(conditions, 120, 2)
            assert locked.fast_bytes() >= 16 * MIB
            wait_for(lambda: "fast-max" in " ".join(
                group_of(server.json("status"), locked.selector)["warnings"]), "its warning")
            wait_for(lambda: not warns(server, memfd, "fast-max"), "no warning of a limit met", 30)
