"""max-slowdown over swap, and what is said when it cannot be held."""
import subprocess
import time

from harness import BUILD, MIB, Server, wait_for
from harness.cgroup import Cgroup, shown_afterwards
from harness.guest import (ONE_NODE, add_zram, keep_tlbs_fresh, scenario, stop_kernel_tiering,
                           write_setting)
from harness.holder import status_bytes
from harness.hotset import Hotset
from harness.slow_node import part


def service_of(server):
    return server.json("status")["groups"][0]


def events_of(server):
    return [entry["event"] for entry in server.json("history")["entries"]]


@scenario(("6.1", "6.12"), long=True, **ONE_NODE, cases={"by-cgroup": {}, "by-address": {}})
def a_budget_swaps_what_it_can_afford(how):
    """The class alone would wait for ten minutes. On 6.1, pressure misses these refaults."""
    add_zram()
    write_setting("/proc/sys/kernel/task_delayacct", 1)
    keep_tlbs_fresh()
    cgroup = Cgroup("/service")
    prefix = cgroup.prefix if how == "by-cgroup" else ()
    with Server() as server, Hotset(prefix, mib=128, hot=16, cold=0) as hotset, \
            shown_afterwards(cgroup, status=lambda: server.ctl("explain", hotset.selector)):
        server.ctl("set-qos", cgroup.selector if prefix else hotset.selector, "standard",
                   "max-slowdown=5%")
        wait_for(lambda: status_bytes(hotset.pid, "VmSwap") > 80 * MIB, "the page-out", 120, 1)
        if prefix:
            wait_for(lambda: part(service_of(server), "refaults").get("basis") == "measured",
                     "refaults to be counted", 90, 1)
        wait_for(lambda: service_of(server)["estimated_slowdown"] <= 0.05, "the budget", 60, 1)
        assert hotset.after(2)["hot_resident"] > 0.7
        hotset.finish()


@scenario(("6.1", "6.12"), long=True)
def delay_accounting_is_read():
    add_zram()
    write_setting("/proc/sys/kernel/task_delayacct", 1)
    output = subprocess.check_output(BUILD / "tests/unit/test_host_costs", text=True)
    assert "OK ] delay_accounting" in output, output


@scenario(long=True)
def a_broken_budget_is_announced():
    stop_kernel_tiering()
    with Server() as server, Hotset(mib=64, hot=24, cold=0) as hotset:
        server.ctl("set-qos", hotset.selector, "standard", "max-slowdown=3%", "fast-max=8M")
        wait_for(lambda: "over-budget" in events_of(server), "the event", 90, 1)
        time.sleep(5)
        service = service_of(server)
        assert service["activity"] == "over budget" and part(service, "slow_tier")["value"] > 0.1
        assert "over its max-slowdown" in server.ctl("status")

        server.ctl("set-qos", hotset.selector, "standard", "max-slowdown=3%")
        hotset.until("its pages to come back", lambda report: report["fast_share"] > 0.9, 30)
        wait_for(lambda: "within-budget" in events_of(server), "the all-clear", 90, 1)
