"""Placement between NUMA nodes, judged by the kernel. The deadlines are generous: how quickly it
happens is for `make bench`."""
import ctypes
import signal
import time
from pathlib import Path

from harness import MIB, Server, node_bytes, wait_for
from harness.guest import in_cgroup, make_cgroup, scenario, stop_kernel_tiering, write_setting
from harness.holder import Holder
from harness.hotset import Hotset
from harness.reporter import Reporter

BOTH = ("6.1", "6.12")
ON_SLOW = ["numactl", "--preferred=1"]


def slow_mib(process):
    return node_bytes(process.pid).get(1, 0) / MIB


def fast_mib(process):
    return node_bytes(process.pid).get(0, 0) / MIB


def available_fast_mib():
    meminfo = Path("/sys/devices/system/node/node0/meminfo").read_text()
    return sum(int(meminfo.split(key)[1].split()[0])
               for key in ("MemFree:", "Inactive(file):")) / 1024


def nodes_of(pid, start, size):
    """The node of each MiB's first page, by move_pages(2)."""
    addresses = range(start, start + size, MIB)
    pages = (ctypes.c_ulong * len(addresses))(*addresses)
    nodes = (ctypes.c_int * len(addresses))()
    assert ctypes.CDLL("libnuma.so.1").move_pages(pid, len(pages), pages, None, nodes, 0) == 0
    return list(nodes)


@scenario(BOTH, long=["6.1"])
def hot_set_reaches_the_fast_node():
    stop_kernel_tiering()
    with Server() as server:
        for options in {}, {"grain": 64}, {"grain": 2048, "thp": 1}:
            with Hotset(**options) as hotset:
                assert hotset.after(1)["fast_share"] < 0.5
                server.ctl("set-qos", hotset.selector, "standard", "fast-max=200M")
                arrived = hotset.until("the hot set", lambda r: r["fast_share"] >= 0.95)
                print(options, arrived)
                hotset.after(2)
                assert all(r["fast_mib"] <= 200 for r in hotset.reports[arrived["t"] - 1:])
                assert fast_mib(hotset) <= 200
                wait_for(lambda: abs(server.workload(hotset.pid)["slow_bytes"] / MIB -
                                     slow_mib(hotset)) < 16, "status to agree with the kernel")
                hotset.finish()


@scenario(long=True, fast_mb=416)
def swapping_classes_swaps_the_outcome():
    stop_kernel_tiering()
    options = {"mib": 400, "hot": 150}
    with Server() as server, Hotset(**options) as first, Hotset(**options) as second:
        for winner, loser in (second, first), (first, second):
            server.ctl("set-qos", winner.selector, "latency-sensitive")
            server.ctl("set-qos", loser.selector, "background")
            print(winner.until("its hot set", lambda r: r["fast_share"] >= 0.95))
            wait_for(lambda: winner.after(3)["fast_share"] >= 0.95 and
                     0.02 < loser.after(1)["fast_share"] < 0.8, "that to last", 30)
        first.finish()
        second.finish()


@scenario()
def reported_ranges_are_placed():
    stop_kernel_tiering()
    with Server() as server, Reporter(server, 64, prefix=ON_SLOW) as slow, \
            Reporter(server, 64) as fast:
        for shim in slow, fast:
            start = shim.until("a decision", bool)["start"]
            wait_for(lambda: nodes_of(shim.pid, start + 2 * MIB, 44 * MIB) == [1] * 44 and
                     nodes_of(shim.pid, start + 48 * MIB, 16 * MIB) == [0] * 16, "placement", 60)
        wait_for(lambda: sum(d["promoted"] for d in slow.decisions) >= 16 * MIB, "news of it")
        wait_for(lambda: sum(d["demoted"] for d in fast.decisions) >= 44 * MIB, "news of it")


@scenario()
def only_movable_pages_move():
    stop_kernel_tiering()
    cpuset = make_cgroup("confined")
    write_setting(cpuset / "cpuset.mems", 0)
    with Server("[planner]\nshared-pages = promote") as server, \
            Holder(16) as plain, Holder(16, "locked") as locked, \
            Holder(16, "shared") as shared, Holder(16, prefix=in_cgroup(cpuset)) as confined, \
            Holder(16, prefix=["numactl", "--membind=0"]) as bound:
        for holder in locked, shared, confined, bound, plain:
            server.ctl("set-qos", holder.selector, "standard", "fast-max=0")
        wait_for(lambda: slow_mib(plain) >= 16 and slow_mib(locked) >= 8, "demotion", 60)
        wait_for(lambda: "fast-max cannot be met" in server.ctl("status", bound.selector),
                 "the warning", 60, 0.5)
        assert nodes_of(locked.pid, locked.start, 16 * MIB) == [0] * 8 + [1] * 8
        for holder in shared, confined, bound:
            assert nodes_of(holder.pid, holder.start, 16 * MIB) == [0] * 16

        server.configure("[planner]\nshared-pages = move")
        server.process.send_signal(signal.SIGHUP)
        wait_for(lambda: nodes_of(shared.pid, shared.start, 16 * MIB) == [1] * 16, "shared pages")
        server.configure("")
        server.process.send_signal(signal.SIGHUP)
        with Holder(16, "shared") as forked:
            server.ctl("set-qos", forked.selector, "standard", "fast-max=0")
            wait_for(lambda: nodes_of(forked.pid, forked.start, 16 * MIB) == [1] * 16,
                     "an administrator's shared pages, by default", 60)

        server.ctl("set-qos", plain.selector, "standard", "fast-min=12M")
        wait_for(lambda: fast_mib(plain) >= 12, "the reservation")
        assert fast_mib(plain) < 14


@scenario()
def a_pinned_page_holds_no_others_back():
    """In a folio of several pages, it makes the kernel drop the rest of the list."""
    stop_kernel_tiering()
    write_setting("/sys/kernel/mm/transparent_hugepage/hugepages-2048kB/enabled", "never")
    write_setting("/sys/kernel/mm/transparent_hugepage/hugepages-64kB/enabled", "always")
    with Server() as server, Holder(16, "pinned") as holder:
        server.ctl("set-qos", holder.selector, "standard", "fast-max=0")
        wait_for(lambda: nodes_of(holder.pid, holder.start, 16 * MIB) == [1, 0] + [1] * 14,
                 "all but the pinned page to move", 40, 0.5)


@scenario()
def dry_run_rate_limit_and_full_nodes():
    stop_kernel_tiering()
    with Server("[planner]\ndry-run = on") as server, Holder(64) as holder:
        server.ctl("set-qos", holder.selector, "standard", "fast-max=0")
        wait_for(lambda: server.workload(holder.pid)["would_demote_bytes"] >= 60 * MIB, "a plan")
        assert slow_mib(holder) < 2

        server.configure("[planner]\nmigration-rate = 8M/s\nfree-floor = 64M")
        started = time.monotonic()
        server.process.send_signal(signal.SIGHUP)
        wait_for(lambda: slow_mib(holder) >= 32, "demotion", 60)
        assert slow_mib(holder) <= 2 + 8 * (time.monotonic() - started + 1)

    with Server("[planner]\nfree-floor = 64M") as server, Holder(260, prefix=ON_SLOW) as big:
        server.ctl("set-qos", big.selector, "standard", "fast-min=250M")
        wait_for(lambda: fast_mib(big) > 60 and server.workload(big.pid)["activity"] != "moving" and
                 64 <= available_fast_mib() <= 128, "promotion to stop above the floor", 90, 1)

    with Server() as server, Holder(128) as squeezed, Holder(900, prefix=ON_SLOW):
        server.ctl("set-qos", squeezed.selector, "standard", "fast-max=0")
        wait_for(lambda: "node was full" in server.ctl("status"), "a full node", 60, 1)
        wait_for(lambda: abs(server.workload(squeezed.pid)["fast_bytes"] / MIB -
                             fast_mib(squeezed)) < 2, "status to agree with the kernel")


@scenario()
def mostly_cold_huge_pages_are_split():
    stop_kernel_tiering()
    with Server() as server, Hotset(mib=256, hot=12, grain=128, thp=1, prefix=ON_SLOW) as hotset:
        server.ctl("set-qos", hotset.selector, "standard", "fast-max=32M")
        assert hotset.until("the hot set", lambda r: r["fast_share"] >= 0.9)["fast_mib"] <= 32
        hotset.finish()


@scenario(long=True)
def slowdown_budget_keeps_little_more_than_the_hot_set():
    stop_kernel_tiering()
    with Server() as server, Hotset(mib=160, hot=32, cold=0) as hotset:
        server.ctl("set-qos", hotset.selector, "standard", "max-slowdown=3%")
        hotset.until("the least DRAM", lambda r: r["fast_mib"] <= 40 and r["fast_share"] >= 0.9)
        wait_for(lambda: server.workload(hotset.pid)["estimated_slowdown"] <= 0.03, "the budget",
                 60, 0.5)
        assert "of 3%" in server.ctl("status")
        slowdown = server.json("status")["groups"][0]["slowdown"]
        assert slowdown["low"] <= slowdown["value"] <= slowdown["high"]


@scenario(("6.1",), online="online_movable")
def a_slow_node_goes_offline():
    stop_kernel_tiering()
    with Server() as server, Holder(16) as holder:
        server.ctl("set-qos", holder.selector, "standard", "fast-max=0")
        wait_for(lambda: slow_mib(holder) >= 16, "demotion", 60)
        for block in Path("/sys/devices/system/node/node1").glob("memory[0-9]*"):
            write_setting(block / "state", "offline")
        wait_for(lambda: "slow node 1 has gone offline" in server.json("status")["warnings"],
                 "the warning")
        assert server.json("status")["mode"] == "observing"
        wait_for(lambda: server.workload(holder.pid)["slow_bytes"] == 0, "a fresh survey")


@scenario()
def tierd_does_not_fight_numa_balancing():
    write_setting("/proc/sys/kernel/numa_balancing", 1)
    with Server() as server, Hotset(mib=128, hot=48) as hotset:
        assert "numa_balancing=0" in server.ctl("doctor")
        server.ctl("set-qos", hotset.selector, "standard", "fast-max=16M")
        wait_for(lambda: "is undoing tierd's moves" in server.ctl("status"), "the warning", 120, 1)
        hotset.after(2)
        demoted = server.workload(hotset.pid)["demoted_bytes"]
        hotset.after(5)
        assert server.workload(hotset.pid)["demoted_bytes"] == demoted
