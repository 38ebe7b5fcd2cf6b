"""The Python module with a real slow node and real swap."""
import os
import subprocess
import sys
from pathlib import Path

from harness import MIB, Server, node_bytes, wait_for
from harness.cgroup import Cgroup
from harness.guest import ONE_NODE, keep_tlbs_fresh, scenario, stop_kernel_tiering, write_setting
from harness.services.judge import prepare_guest
from python import preloaded, support
from python.support import Worker

FAST, SLOW = 0, 1


@scenario()
def python_hot_objects_reach_the_fast_node():
    stop_kernel_tiering()
    with Server() as server, Worker("records", 64, server) as worker:
        worker.ask("keep_busy")
        worker.ask("start", mask=1 << SLOW, sample_interval=250)
        third = sum(node_bytes(worker.pid).values()) // 3
        wait_for(lambda: worker.stats()["cold_bytes"] > third, "the cold records to be found", 120)

        def set_limit(size, policy):
            server.ctl("set-qos", f"pid={worker.pid}", "standard", f"fast-max={size}",
                       f"policy={policy}")

        def share_fast():
            return worker.ask("hot_records_on", node=FAST)

        for policy in ("payoff", "mtp"):
            set_limit(MIB, policy)
            wait_for(lambda: share_fast() < 0.2, "the hot records to be demoted", 120, 1)
            set_limit(third, policy)
            wait_for(lambda: share_fast() >= 0.9, f"{policy} to promote the hot records", 120, 1)
            share, fast = share_fast(), node_bytes(worker.pid)[FAST]
            print(f"{policy}: {share:.1%} of the hot objects are on the fast node, "
                  f"in {fast / MIB:.1f} MiB of the {third / MIB:.1f} allowed")
            assert share >= 0.9 and fast <= third * 1.05


def add_swap():
    subprocess.run(["modprobe", "-d", os.environ["KERNEL_DIR"], "zram"], check=True)
    write_setting("/sys/block/zram0/disksize", "256M")
    subprocess.run("busybox mkswap /dev/zram0 && busybox swapon /dev/zram0", shell=True, check=True)


def swapped_bytes(pid):
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmSwap:")[2].split()[0]) << 10


@scenario(kernels=("6.1",))
def python_marking_leaves_demoted_memory_alone():
    """This kernel also has no asynchronous userfaultfd, so it shows the soft-dirty source."""
    write_setting("/proc/sys/kernel/numa_balancing", 1)
    add_swap()
    with Worker("records", 24) as worker:
        worker.ask("serve")
        subprocess.run(["migratepages", str(worker.pid), str(FAST), str(SLOW)], check=True)
        demoted = node_bytes(worker.pid)[SLOW]
        worker.ask("keep_busy")
        wait_for(lambda: worker.ask("hot_records_on", node=FAST) > 0.9,
                 "the kernel to fetch back whatever is touched", 120, 1)
        worker.ask("start", sample_interval=50, overhead=1, policy="mtp")
        wait_for(lambda: worker.stats()["writes_seen"], "writes to be seen", 120)
        found = worker.stats()
        assert found["sources"]["soft-dirty"] == "in use" and found["objects"] > 300_000, found
        assert node_bytes(worker.pid)[SLOW] > demoted / 2, (node_bytes(worker.pid), demoted)

        worker.ask("module", call="end")
        worker.ask("page_out")
        worker.ask("serve")
        swapped = swapped_bytes(worker.pid)
        assert swapped > 12 * MIB
        worker.ask("start", sample_interval=50, overhead=1)
        wait_for(lambda: worker.stats()["windows"] >= 2, "two windows", 120)
        found = worker.stats()
        assert found["markings"] == 0 and "swapped" in " ".join(found["warnings"]), found
        assert swapped_bytes(worker.pid) > 0.9 * swapped


@scenario(long=True, timeout=900, **ONE_NODE)
def python_preloaded_django_sheds_its_cold_memory():
    """The class's own wait is minutes long, so only the module's word can have done it."""
    shares, _ = preloaded.shed("uwsgi", True, "standard", 240, enough=0.6)
    assert shares[-1] >= 0.6, shares


@scenario(long=True, timeout=900, **ONE_NODE)
def python_shared_pages_that_cool_later_are_swapped_too():
    prepare_guest(with_disk=False)
    cgroup = Cgroup("/app")
    with Server("[class standard]\nswap-after = 1h") as server:
        server.ctl("set-qos", cgroup.selector, "standard")
        support.check("preloading.what_cools_while_the_rest_leaves_is_swapped_too", server=server,
                      prefix=cgroup.prefix)


@scenario(long=True)
def python_shared_pages_move_only_if_cold_for_all():
    stop_kernel_tiering()
    keep_tlbs_fresh()
    with Server() as server:
        support.check("preloading.only_what_nobody_reads_is_demoted", server=server)


@scenario(long=True, **ONE_NODE)
def python_pressure_counts_the_cgroup_s_limit():
    parent, cgroup = Cgroup("/pod"), Cgroup("/pod/job")
    program = """if True:
        import time, tierd
        heap = b"x" * (96 << 20)
        tierd.start(mem_pressure=128 << 20, sample_interval=10)
        while not (tierd.stats()["windows"] or tierd.stats()["warnings"]):
            time.sleep(0.05)
        print(tierd.stats()["active"])"""
    for limit, active in ("max", False), ("160M", True):
        parent.write("memory.max", limit)
        assert support.run([*cgroup.prefix, sys.executable, "-c", program]).stdout == f"{active}\n"
