"""What the samplers and the published policies need a second node, or a spare CPU, to show."""
import os
import sys

from harness import Server, wait_for
from harness.guest import scenario, stop_kernel_tiering, write_setting
from harness.hotset import Hotset
from harness.programs import FAULTER, PAGE_FAULTS, started


def samples_outlast_their_cpu():
    with Server(PAGE_FAULTS) as server, started(sys.executable, "-c", FAULTER) as (process, _):
        server.ctl("set-qos", f"pid={process.pid}", "standard")
        process.stdin.write(b"\n")
        for online in 1, 0, 1:
            write_setting("/sys/devices/system/cpu/cpu1/online", online)
            for thread in os.listdir(f"/proc/{process.pid}/task"):
                os.sched_setaffinity(int(thread), {online})
            before = server.workload(process.pid)["samples"]
            wait_for(lambda: server.workload(process.pid)["samples"] > before + 100, "samples", 60)
        assert server.workload(process.pid)["sources"][0] == "pebs"


def baselines_promote_what_is_sampled():
    with Server() as server:
        nodes = server.json("calibrate", "--size", "2M", "--dry-run")["nodes"]
        assert [node["tier"] for node in nodes] == ["fast", "slow"]
        # With so few pages, the twentieth of pact's bins would be out of reach.
        for policy in "pact:bins=2", "hotness":
            with Hotset(["numactl", "--preferred=1"], mib=32, hot=1, cold=0) as hotset:
                server.ctl("set-qos", hotset.selector, "standard", f"policy={policy}")
                hotset.until("the hot set", lambda r: r["fast_share"] >= 0.5)


@scenario(cpus=2)
def hotplug_calibration_and_baselines():
    stop_kernel_tiering()
    samples_outlast_their_cpu()
    baselines_promote_what_is_sampled()
