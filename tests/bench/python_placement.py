"""Whether the Python module improves placement: the share of page visits that DRAM serves.

Each workload runs in the guest under a fast-max of a third of its memory, first under the server
alone and then, from the same start, with the module. About two minutes a workload;
PYTHON_WORKLOADS="bfs numpy" chooses some.
"""
import os
import subprocess
import time

from harness import MIB, Server, node_bytes
from harness.guest import call, keep_tlbs_fresh, stop_kernel_tiering
from python.support import Worker

WORKLOADS = "bfs astar bellman-ford k-core louvain sqlalchemy numpy"
HEAP_MIB, FAST, SLOW = 48, 0, 1
# khugepaged undoes part of the placement every 10 s, so one look would depend on its moment.
SETTLE_S, LOOKS, LOOK_EVERY_S = 20, 10, 2


def place(worker, server, limit, with_module):
    subprocess.run(["migratepages", str(worker.pid), str(SLOW), str(FAST)], check=True)
    fast = []
    with server:
        if with_module:
            worker.ask("start")
        server.ctl("set-qos", f"pid={worker.pid}", "standard", f"fast-max={limit}")
        time.sleep(SETTLE_S)
        for _ in range(LOOKS):
            time.sleep(LOOK_EVERY_S)
            worker.ask("note_placement")
            fast.append(node_bytes(worker.pid)[FAST])
    windows = with_module and worker.stats()["windows"]
    worker.ask("module", call="end")
    return worker.ask("visits_on", node=FAST, seconds=3), sum(fast) / LOOKS / MIB, windows


def compare(workload):
    """In the guest."""
    stop_kernel_tiering()
    keep_tlbs_fresh()
    alone, helped = Server(), Server()
    with Worker(workload, HEAP_MIB, helped) as worker:
        worker.ask("serve")
        worker.ask("module", call="end")
        worker.ask("keep_busy")
        limit = sum(node_bytes(worker.pid).values()) // 3
        return place(worker, alone, limit, False), place(worker, helped, limit, True)


def main():
    print("Emulated; placement by the kernel's answer. Target: no lower with the module.")
    misses = []
    for workload in os.environ.get("PYTHON_WORKLOADS", WORKLOADS).split():
        (alone, alone_mib, _), (helped, helped_mib, windows) = call(compare, workload, cpus=1,
                                                                    timeout=900)
        print(f"{workload:14}server alone {alone:6.1%} in {alone_mib:.1f} MiB; with the module "
              f"{helped:6.1%} in {helped_mib:.1f} MiB, after {windows} windows", flush=True)
        misses += [workload] if helped < alone else []
    if misses:
        raise SystemExit(f"worse with the module: {' '.join(misses)}")
