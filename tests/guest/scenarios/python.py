"""The Python module with a real slow node and real swap."""
import os
import subprocess
from pathlib import Path

from harness import MIB, Server, node_bytes, wait_for
from harness.guest import scenario, stop_kernel_tiering, write_setting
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
        worker.ask("start", sample_interval=50, overhead=1)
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
