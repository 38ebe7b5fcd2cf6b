"""Kernels as distributions ship them: Debian's with features taken away, and one with the
idle-page bitmap, which is the only watcher on Ubuntu.
"""
import os
import signal
import subprocess
from pathlib import Path

from harness import MIB, Server, disk, kernel_counter, node_bytes, wait_for, wait_for_all
from harness.cgroup import Cgroup, shown_afterwards
from harness.disk import DATA
from harness.guest import ONE_NODE, scenario, shell
from harness.holder import Holder, status_bytes
from harness.hotset import Hotset
from harness.services.judge import prepare_guest
from harness.sharer import Sharer

IMPATIENT = "[class background]\nswap-after = 3s\n"
NO_SAMPLER = "[sources]\ntimer = off\n"
# What `doctor` must say.
LACKS = {"no-damon": "no DAMON", "no-psi": "boot with psi=1",
         "damon-stat": "damon_stat keeps DAMON to itself"}


def checks(server):
    return {check["name"]: check for check in server.json("doctor")["checks"]}


def follow_advice(server, name):
    """The guest has no systemd, and keeps its modules in an unusual place."""
    subprocess.run(["bash", "-ec", f"""
        modprobe() {{ command modprobe -d "$KERNEL_DIR" "$@"; }}
        systemctl() {{ [ "$*" = "reload tierd" ] && kill -{signal.SIGHUP:d} {server.process.pid}; }}
        {checks(server)[name]["advice"]}"""], check=True)


def check_zram_advice(server):
    follow_advice(server, "zram")
    memory = int(Path("/proc/meminfo").read_text().split()[1]) << 10
    assert 0.45 < int(Path("/sys/block/zram0/disksize").read_text()) / memory < 0.55
    wait_for(lambda: "zram" not in (now := checks(server)) and "swap" in now, "tierd to see it")


@scenario(long=True, disk=disk.image, **ONE_NODE, cases={
    "no-damon": {}, "no-psi": {"append": "numa=off psi=0"}, "damon-stat": {"kernel": "newest"}})
def a_service_shrinks_on_a_kernel_with(case):
    """From a host with no tier, by what `doctor` says."""
    prepare_guest(zram=False)
    if case == "no-damon":
        shell("mount -t tmpfs none /sys/kernel/mm/damon")
    work = Cgroup("/work")
    with Server(IMPATIENT) as server, \
            Sharer(work.prefix, kind="sysv", mib=48, hot=8, processes=2) as shared, \
            Sharer(work.prefix, kind="cache", path=DATA / "work", mib=48, hot=8) as cached:
        check_zram_advice(server)
        wait_for(lambda: LACKS[case] in server.ctl("doctor"), repr(LACKS[case]), 60, 1)
        wait_for(lambda: work.cache_bytes() >= 47 * MIB, "the cache to count")
        server.ctl("set-qos", work.selector, "background")
        with shown_afterwards(work, status=lambda: server.ctl("status")):
            wait_for_all({"shared memory to go": lambda: work.stat("shmem") <= 20 * MIB,
                          "page cache to go": lambda: work.cache_bytes() <= 20 * MIB,
                          "hot shared memory": lambda: shared.hot_share("resident") >= 0.95,
                          "hot cache": lambda: cached.hot_share("resident") >= 0.95}, 120)
        if case == "damon-stat":
            follow_advice(server, "damon")
            wait_for(lambda: checks(server)["source damon"]["verdict"] == "ok", "DAMON", 60, 1)
            assert "damon" not in checks(server)


@scenario(["5.10"], long=True)
def an_old_kernel_still_fills_a_slow_node():
    """Like Ubuntu 22.04's, it has neither memory.reclaim nor DAMON."""
    assert not os.path.exists("/sys/fs/cgroup/memory.reclaim")
    prepare_guest(with_disk=False)
    cgroup = Cgroup("/work")
    with Server() as server, Holder(64, prefix=cgroup.prefix) as holder:
        server.ctl("set-qos", cgroup.selector, "background", "fast-max=24M")
        with shown_afterwards(cgroup, status=lambda: server.ctl("status")):
            wait_for(lambda: node_bytes(holder.pid).get(1, 0) >= 36 * MIB, "it to move", 90, 0.5)
        assert "5.19" in checks(server)["memory.reclaim"]["advice"]


def sources_of(server, process):
    return (server.workload(process.pid) or {}).get("sources")


@scenario(["idle"], long=True, disk=disk.image, **ONE_NODE)
def the_bitmap_alone_finds_what_to_swap():
    """The processes share their cgroup with the test, so tierd has to choose each page."""
    prepare_guest()
    with Server(IMPATIENT + NO_SAMPLER) as server, \
            Hotset(mib=64, hot=8, grain=4, cold=0) as scattered, \
            Hotset(mib=64, hot=8, thp=1, cold=0) as huge, \
            Sharer(kind="file", path=DATA / "mapped", mib=48, hot=8) as mapped:
        assert checks(server)["source damon"]["verdict"] != "ok"
        for process in scattered, huge, mapped:
            server.ctl("set-qos", process.selector, "background")
        with shown_afterwards(status=lambda: server.ctl("status")):
            for hotset in scattered, huge:
                hotset.until("its cold pages to go", lambda r: r["resident_mib"] <= 16, 120)
                assert sources_of(server, hotset) == ["idle"]
            wait_for(lambda: status_bytes(mapped.pid, "RssFile") <= 20 * MIB, "the file to go", 60)
            # A hot page that was swapped out by mistake would have come back by now.
            scattered.after(10)
            assert kernel_counter("workingset_refault_anon") < 200
            assert mapped.hot_share("resident") >= 0.95
        scattered.finish()
        huge.finish()


@scenario(["idle"], long=True)
def the_bitmap_alone_finds_what_to_promote():
    prepare_guest(zram=False, with_disk=False)
    with Server(NO_SAMPLER) as server, \
            Hotset(["numactl", "--preferred=1"], mib=128, hot=16, grain=16, cold=0) as hotset:
        server.ctl("set-qos", hotset.selector, "standard", "fast-max=32M")
        hotset.until("the hot set", lambda r: r["fast_share"] >= 0.95 and r["fast_mib"] <= 33, 120)
        assert sources_of(server, hotset) == ["idle"]
        hotset.finish()
