"""Pause, drain and headroom, by the kernel's figures."""
import json
import signal
import time

from harness import MIB, Server, kernel_counter, node_bytes, wait_for
from harness.cgroup import Cgroup, group_of, shown_afterwards
from harness.guest import ONE_NODE, add_zram, keep_tlbs_fresh, scenario, stop_kernel_tiering
from harness.holder import Holder, status_bytes
from harness.hotset import Hotset
from harness.services.judge import prepare_guest
from harness.services.small_postgres import SmallPostgres

EAGER = "[class eager]\ndemote-after = 2s\nswap-after = 4s\n"


def slow_bytes(process):
    return node_bytes(process.pid).get(1, 0)


def swap_bytes(process):
    return status_bytes(process.pid, "VmSwap")


@scenario(long=True, fast_mb=512)
def nothing_leaves_dram_after_a_pause():
    """It comes in the middle of demotion, and of swapping by address and by cgroup."""
    prepare_guest(with_disk=False)
    cgroup = Cgroup("/swapped")
    with Server(EAGER + "[class swapped]\ntiers = fast,swap\nswap-after = 2s\n"
                "[planner]\nmigration-rate = 12M") as server, Holder(96) as demoted, \
            Holder(96) as by_address, Holder(96, prefix=cgroup.prefix) as by_cgroup:
        def outside():
            return slow_bytes(demoted), swap_bytes(by_address), swap_bytes(by_cgroup)

        server.ctl("set-qos", by_address.selector, "swapped")
        server.ctl("set-qos", cgroup.selector, "swapped")
        wait_for(lambda: any(outside()), "swapping to begin", 90)
        server.ctl("set-qos", demoted.selector, "latency-sensitive", "fast-max=4M")
        wait_for(lambda: slow_bytes(demoted), "demotion to begin", 90)
        server.ctl("pause")
        paused = outside()
        print("outside DRAM at the pause, MiB:", [size // MIB for size in paused])
        assert max(paused) < 80 * MIB
        time.sleep(5)
        server.kill()
        assert server.start().json("status")["mode"] == "paused"
        time.sleep(10)
        assert all(now <= then for now, then in zip(outside(), paused)), outside()

        server.ctl("pause", demoted.selector)
        server.ctl("resume")
        wait_for(lambda: all(now > then + 4 * MIB for now, then in zip(outside()[1:], paused[1:])),
                 "the others to go on", 90, 0.5)
        assert slow_bytes(demoted) <= paused[0]


def tier_postgres(server, postgres, *limits):
    cgroup = postgres.cgroup
    print("before:", cgroup)
    server.ctl("set-qos", cgroup.selector, *limits)
    wait_for(lambda: outside_dram(cgroup) > 60 * MIB, "it to be tiered", 180, 1)
    print("tiered:", cgroup)


def outside_dram(cgroup):
    """A page that has been read back keeps its slot in swap until it is written to."""
    return sum(cgroup.node_bytes()[1:]) + cgroup.swap_bytes() - cgroup.stat("swapcached")


@scenario(long=True, disk=SmallPostgres.disk, timeout=600,
          cases={"slow": {"fast_mb": 512}, "swap": ONE_NODE})
def postgres_is_drained(tier):
    prepare_guest(zram=tier == "swap")
    with Server(EAGER) as server, SmallPostgres() as postgres, shown_afterwards(
            postgres.cgroup, status=lambda: server.ctl("status") + server.ctl("pauses")):
        cgroup = postgres.cgroup
        tier_postgres(server, postgres, "eager", "fast-max=32M")
        if tier == "slow":
            room = server.json("capacity")["tiers"][0]["available_bytes"]
            with Holder((room >> 20) - 40, prefix=["numactl", "--membind=0"]):
                result = server.run("drain", "--json")
                print("with DRAM taken:", result.stderr, cgroup)
                assert json.loads(result.stdout)["code"] == "no-room" and result.returncode == 1
                assert "no room" in json.loads(result.stderr)["error"]["message"]
                assert outside_dram(cgroup) > 16 * MIB
            wait_for(lambda: server.json("pauses")["drains"][0]["state"] != "stopped", "room")
        print(server.ctl("drain"))
        print(f"outside DRAM: {outside_dram(cgroup) >> 10} KiB")
        assert outside_dram(cgroup) < MIB and cgroup.fast_bytes() > SmallPostgres.cold_bytes
        assert not kernel_counter("oom_kill")


@scenario(long=True)
def the_highest_class_is_drained_first():
    """DRAM has room for the high class, and for only a part of the low one, which is older."""
    stop_kernel_tiering()
    with Server() as server, Holder(192) as low:
        server.ctl("set-qos", low.selector, "background", "fast-max=8M")
        wait_for(lambda: slow_bytes(low) > 180 * MIB, "the low class to go", 90)
        with Holder(80) as high:
            server.ctl("set-qos", high.selector, "latency-sensitive", "fast-max=8M")
            wait_for(lambda: slow_bytes(high) > 68 * MIB, "the high class to go", 90)
            result = server.run("drain")
            assert result.returncode == 1 and f"the rest of {low.selector}" in result.stderr, result
            left = slow_bytes(high), slow_bytes(low)
            assert left[0] < MIB < left[1], (left, result, server.ctl("capacity"))
            assert not kernel_counter("oom_kill")


@scenario(long=True, **ONE_NODE)
def a_class_that_disappears_allows_no_swapping():
    add_zram()
    keep_tlbs_fresh()
    standard = "[class standard]\nswap-after = 2s\n"
    with Server(standard + "[class kept]\ntiers = fast,slow") as server, Holder(32) as kept, \
            Holder(32) as control:
        server.ctl("set-qos", kept.selector, "kept")
        server.configure(standard)
        server.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "class-missing" in server.ctl("status", "--json"), "the reload")
        server.ctl("set-qos", control.selector, "standard")
        wait_for(lambda: swap_bytes(control) > 24 * MIB, "a standard process to be swapped", 90)
        assert not swap_bytes(kept)


@scenario(long=True, fast_mb=512)
def a_service_of_the_size_of_the_headroom_fits():
    """Beside a service with a budget, an idle one, and a reservation that is not yet taken."""
    def headroom():
        return server.json("capacity")["tiers"][0]

    def is_within_budget():
        service = group_of(server.json("status"), budgeted.selector)
        return service["activity"] == "settled" and service["estimated_slowdown"] <= 0.1

    stop_kernel_tiering()
    keep_tlbs_fresh()
    with Server() as server, Hotset(mib=32, hot=4, cold=0) as budgeted, Holder(160) as idle:
        server.ctl("set-qos", budgeted.selector, "standard", "max-slowdown=10%")
        server.ctl("set-qos", idle.selector, "standard", "fast-min=32M")
        server.ctl("set-qos", "unit=later", "standard", "fast-min=24M")
        wait_for(lambda: slow_bytes(budgeted) > 8 * MIB, "the budget to be used", 90, 1)
        wait_for(lambda: headroom()["reclaimable_bytes"] > 64 * MIB, "idleness to show", 90, 1)
        # Its own first moves cost it more than its budget for a while.
        wait_for(lambda: is_within_budget() and headroom()["committed_bytes"] < 64 * MIB,
                 "it to settle", 150, 1)
        fast, first_report = headroom(), len(budgeted.reports)
        began = server.json("export", "--sequence")["sequence"]
        print(fast, budgeted.reports[-1])
        assert fast["headroom_bytes"] > 64 * MIB and fast["reclaimable_bytes"]
        mib = fast["headroom_bytes"] >> 20
        with Holder(mib) as new, shown_afterwards(status=lambda: server.ctl("status")):
            server.ctl("set-qos", new.selector, "latency-sensitive", f"fast-min={mib}M")
            wait_for(lambda: node_bytes(new.pid)[0] >= mib * MIB, "it to be in DRAM", 90, 1)
            budgeted.after(10)
            least_hot_share = min(each["fast_share"] for each in budgeted.reports[first_report:])
            entries = server.json("history", "--last", 1000)["entries"]
            breaches = [entry["detail"] for entry in entries
                        if entry["event"] == "over-budget" and entry["sequence"] > began]
            print(f"{mib} MiB fit; at worst {least_hot_share:.1%} was hot and in DRAM;", breaches)
            assert least_hot_share > 0.9 and not breaches
            assert node_bytes(idle.pid)[0] >= 32 * MIB and not kernel_counter("oom_kill")
