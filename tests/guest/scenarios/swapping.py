"""Swap as a tier, alone and below a slow node."""
import contextlib
import subprocess
import time
from pathlib import Path

from harness import MIB, Server, node_bytes, wait_for
from harness.cgroup import Cgroup, shown_afterwards
from harness.guest import (ONE_NODE, add_zram, keep_tlbs_fresh, scenario, stop_kernel_tiering,
                           write_setting)
from harness.holder import Holder, status_bytes
from harness.hotset import Hotset
from harness.redis import Redis

ZRAM_ONLY = "[tiers]\nfast = 0,1\nslow = none\n"
IMPATIENT = "[class background]\nswap-after = 4s\n"
KDAMONDS = Path("/sys/kernel/mm/damon/admin/kdamonds")


def swapped_mib(process):
    return status_bytes(process.pid, "VmSwap") / MIB


@scenario(("6.1", "6.12", "newest"), long=["6.1", "newest"])
def cold_memory_goes_to_zram():
    """6.12 has DAMON to say what is idle; on 6.1, and beside damon_stat, tierd has to probe."""
    stop_kernel_tiering()
    add_zram()
    with Server(ZRAM_ONLY) as server, Hotset(cold=0) as hotset, Holder(16) as protected:
        server.ctl("set-qos", hotset.selector, "background")
        server.ctl("set-qos", protected.selector, "latency-sensitive", "fast-max=1M")
        report = hotset.until("the page-out", lambda r: r["resident_mib"] <= 96 + 0.2 * 544, 150)
        print(report, server.workload(hotset.pid)["sources"])
        assert report["hot_resident"] >= 0.99
        assert swapped_mib(protected) == 0


@scenario()
def redis_keeps_its_values_and_saves_memory():
    stop_kernel_tiering()
    add_zram()
    keep_tlbs_fresh()
    with Server(ZRAM_ONLY + IMPATIENT) as server, Redis(server.directory, keys=60000) as redis:
        with redis.load():
            server.ctl("set-qos", f"pid={redis.pid}", "background")
            wait_for(lambda: swapped_mib(redis) > 35, "the page-out", 120, 1)
        wait_for(lambda: 0 < (workload := server.workload(redis.pid))["saved_bytes"] <
                 workload["swap_bytes"], "the saving to be shown")
        assert redis.digest() == redis.first_digest


@scenario(("6.1",), long=True)
def swapping_stops_when_it_does_not_help():
    stop_kernel_tiering()
    add_zram("128M")
    with Server(ZRAM_ONLY + IMPATIENT) as server, Holder(64, "random") as noise, \
            Holder(160) as plain:
        server.ctl("set-qos", noise.selector, "background")
        wait_for(lambda: "does not compress" in server.ctl("status"), "the warning", 60, 1)
        assert swapped_mib(noise) < 32

        server.ctl("set-qos", plain.selector, "background")
        wait_for(lambda: "swap is nearly full" in server.ctl("status"), "the warning", 90, 1)
        assert 64 < swapped_mib(noise) + swapped_mib(plain) < 120

        server.ctl("set-qos", plain.selector, "latency-sensitive")
        wait_for(lambda: swapped_mib(plain) == 0, "the prefetch", 60)


@scenario(long=True, fast_mb=416)
def three_classes_share_three_tiers():
    stop_kernel_tiering()
    add_zram()
    keep_tlbs_fresh()
    options = {"mib": 160, "hot": 76, "cold": 0}
    with Server() as server, Hotset(**options) as low, Hotset(**options) as middle, \
            Hotset(**options) as high:
        server.ctl("set-qos", low.selector, "background", "fast-min=24M")
        server.ctl("set-qos", middle.selector, "standard")
        server.ctl("set-qos", high.selector, "latency-sensitive")

        def settled():
            before = high.after(1)["migrated_mib"]
            return high.after(5)["migrated_mib"] - before < 8

        high.until("its hot set", lambda r: r["fast_share"] >= 0.95, 120)
        wait_for(lambda: swapped_mib(low) > 60, "the page-out", 120, 1)
        wait_for(settled, "quiet", 120)
        shares = [hotset.after(1)["fast_share"] for hotset in (high, middle, low)]
        print(shares, server.ctl("status"))
        assert shares[0] >= 0.95 and shares[1] > 0.45 and shares[2] < 0.9
        assert node_bytes(low.pid)[0] >= 23 * MIB
        # The room varies with the guest's own cache. Past fast-min, it gets only what is left over.
        assert node_bytes(low.pid)[0] < 32 * MIB or shares[1] >= 0.95
        assert swapped_mib(high) == swapped_mib(middle) == 0


@scenario(long=True)
def damon_is_shared_politely():
    stop_kernel_tiering()

    def damon_status(server):
        return next(s for s in server.json("status")["sources"] if s["name"] == "damon")

    def running():
        return [path.read_text() for path in KDAMONDS.glob("*/state")].count("on\n")

    add_zram()
    with Server("[class background]\ndemote-after = 4s") as server, Holder(32) as idle, \
            Holder(16) as never_slow:
        server.ctl("define-class", "never-slow", "tiers=fast,swap", "swap-after=4s", "fast-min=8M")
        server.ctl("set-qos", never_slow.selector, "never-slow")
        server.ctl("set-qos", idle.selector, "background")
        wait_for(lambda: swapped_mib(never_slow) >= 8, "idle pages to skip the slow node", 60, 1)
        assert swapped_mib(never_slow) < 12
        wait_for(lambda: node_bytes(idle.pid).get(1, 0) >= 30 * MIB, "idle pages to go", 60, 1)
        server.kill()
        assert running() >= 1
        server.start()
        assert damon_status(server)["state"] == "active"
    assert (KDAMONDS / "nr_kdamonds").read_text() == "0\n"

    reclaim = "/sys/module/damon_reclaim/parameters/enabled"
    write_setting(reclaim, "Y")
    with Server() as server:
        assert "damon_reclaim" in damon_status(server)["detail"]
    write_setting(reclaim, "N")

    write_setting(KDAMONDS / "nr_kdamonds", 1)
    write_setting(KDAMONDS / "0/contexts/nr_contexts", 1)
    with Server() as server:
        assert "did not create" in damon_status(server)["detail"]
        time.sleep(1)
    assert (KDAMONDS / "0/contexts/nr_contexts").read_text() == "1\n"


@scenario()
def damon_alone_finds_a_hot_block():
    stop_kernel_tiering()
    keep_tlbs_fresh()
    with Server("[sources]\ntimer = off") as server, \
            Hotset(mib=256, hot=64, cold=0, prefix=["numactl", "--preferred=1"]) as hotset:
        server.ctl("set-qos", hotset.selector, "standard", "fast-max=100M")
        hotset.until("the hot set", lambda r: r["fast_share"] >= 0.9)
        assert server.workload(hotset.pid)["sources"] == ["damon"]


@scenario(long=True)
def more_processes_than_damon_has_monitors_are_all_watched():
    stop_kernel_tiering()
    keep_tlbs_fresh()
    with Server("[class standard]\ndemote-after = 10s") as server, contextlib.ExitStack() as stack:
        holders = [stack.enter_context(Holder(4)) for _ in range(20)]
        server.ctl("set-qos", "comm=holder", "standard")
        wait_for(lambda: len(server.json("status")["workloads"]) == 20, "the holders")
        hotset = stack.enter_context(Hotset(mib=64, hot=8, grain=64, cold=0))
        server.ctl("set-qos", hotset.selector, "standard")
        wait_for(lambda: all(node_bytes(each.pid).get(1, 0) >= 4 * MIB for each in holders),
                 "all to be found idle", 120, 2)
        report = hotset.until("its cold pages to go", lambda r: r["fast_mib"] <= 10, 120)
        assert report["fast_share"] >= 0.98


@scenario(long=True, **ONE_NODE)
def fast_max_is_met_again_after_a_child_has_read_everything():
    add_zram()
    keep_tlbs_fresh()
    cgroup = Cgroup("/service")
    script = ("$| = 1; $data = 'x' x (96 << 20); print qq(ready\\n); <STDIN>;"
              "exit($data =~ tr/x// != 96 << 20) unless fork; wait; print qq($?\\n); <STDIN>")
    with Server() as server, subprocess.Popen([*cgroup.prefix, "perl", "-e", script], bufsize=0,
                                              stdin=subprocess.PIPE, stdout=subprocess.PIPE) as it:
        it.stdout.readline()
        server.ctl("set-qos", cgroup.selector, "standard", "fast-max=32M")
        wait_for(lambda: cgroup.fast_bytes() <= 33 * MIB, "the limit", 90, 1)
        time.sleep(5)
        it.stdin.write(b"\n")
        assert it.stdout.readline() == b"0\n" and cgroup.stat("workingset_refault_anon") > 12000
        with shown_afterwards(cgroup, status=lambda: server.ctl("explain", cgroup.selector)):
            wait_for(lambda: cgroup.fast_bytes() <= 33 * MIB, "the limit again", 40, 1)
