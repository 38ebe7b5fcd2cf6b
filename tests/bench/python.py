"""The Python module on heaps of a gigabyte: what it finds, and what that costs.

Two copies of each workload take turns on one CPU, so that both meet the same noise. One stays
plain. The other is measured alone, then under the server, then under the server with the module.
Takes about four minutes a workload; PYTHON_WORKLOADS="bfs numpy" chooses some. NAME+freeze
starts the module with freeze=True.
"""
import os
from pathlib import Path

from harness import MIB, Server
from python import truth
from python.support import Worker

WORKLOADS = "bfs astar bellman-ford k-core k-core+freeze louvain sqlalchemy numpy"
HEAP_MIB = 1024
SECONDS = {"alone": 3, "server": 5, "starting": 20, "running": 40}  # of CPU, for each copy


def peak_bytes(worker):
    status = Path(f"/proc/{worker.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) << 10


def race(workers, requests):
    for worker in workers:
        worker.send("serve", requests=requests)
    return [worker.receive() for worker in workers]


def server_s_best(regions, touched):
    """Recall and precision at the cut through the server's ranking that suits both best."""
    ranges = [(region["start"], region["end"],
               region["stall_share"] / (region["end"] - region["start"])) for region in regions]
    heat = {page: truth.value_at(ranges, page, 0) for page in touched}
    hot = {page for page in touched if touched[page]}
    return max((truth.recall_and_precision({page for page in heat if heat[page] >= cut}, hot)
                for cut in set(heat.values())), key=min)


def measure(name):
    workload, _, freeze = name.partition("+")
    cpus = os.sched_getaffinity(0)
    with (Server() as server, Worker(workload, HEAP_MIB, server) as plain,
          Worker(workload, HEAP_MIB, server) as tested):
        workers = [plain, tested]
        warm_up = race(workers, None)[0]

        def run(phase):
            # Only the main threads share a CPU: the module's was started free of it.
            for worker in workers:
                os.sched_setaffinity(worker.pid, {max(cpus)})
            return race(workers, round(SECONDS[phase] * warm_up["requests"] / warm_up["run_time"]))

        biases = [second["run_time"] / first["run_time"]
                  for first, second in (run("alone"), run("alone"))]
        bias, size = sum(biases) / 2, peak_bytes(plain)

        def growth(*races):
            plain_time, tested_time = (sum(result["run_time"] for result in results)
                                       for results in zip(*races))
            return tested_time / plain_time / bias - 1

        server.ctl("set-qos", f"pid={tested.pid}", "standard")
        served = run("server")
        regions = server.json("heatmap", f"pid={tested.pid}", "--regions=16384")["regions"]

        os.sched_setaffinity(tested.pid, cpus)
        tested.ask("start", freeze=bool(freeze))
        starting = run("starting")
        early_ranges = tested.ask("module", call="temperatures")
        running = run("running")
        memory = peak_bytes(tested) / peak_bytes(plain) - 1
        stats, ranges = (tested.ask("module", call=call) for call in ("stats", "temperatures"))
        tested.ask("module", call="end")
        touched = dict(tested.ask("touched_pages", count=8000, seconds=3))
        again = dict(tested.ask("touched_again", pages=list(touched), seconds=3))

    hot = {page for page in touched if touched[page]}

    def accuracy(temperatures):
        found = {page for page in touched if truth.value_at(temperatures, page, -1) >= 50}
        return "recall {:.1%}, precision {:.1%}".format(*truth.recall_and_precision(found, hot))

    print(f"{name}: {size / MIB:.0f} MiB, {len(hot) / len(touched):.0%} of it hot; "
          f"two plain runs differ by {abs(biases[0] - biases[1]):.1%}")
    print("  one cycle's pages as a forecast of the next's: recall {:.1%}, precision {:.1%}".format(
        *truth.recall_and_precision(hot & set(again), {page for page in again if again[page]})))
    print("  server alone: recall {:.1%}, precision {:.1%}".format(*server_s_best(regions, touched))
          + f", run time {growth(served):+.1%}")
    print(f"  module, 20 s: {accuracy(early_ranges)}, run time {growth(starting):+.1%}")
    print(f"  module, 60 s: {accuracy(ranges)}, run time {growth(starting, running):+.1%} in all, "
          f"{growth(running):+.1%} later")
    print(f"                {stats['windows']} windows, {stats['windows_discarded']} discarded; "
          f"a cycle of requests takes {warm_up['run_time']:.1f} s of CPU")
    print(f"                memory {memory:+.2%}, longest pause "
          f"{stats['longest_pause_seconds'] * 1e3:.1f} ms, its thread "
          f"{running[1]['other_threads'] / running[1]['run_time']:.1%} of a core later")
    print(f"                by its own count it delayed the program {stats['delay_seconds']:.2f} s "
          f"in {starting[1]['run_time'] + running[1]['run_time']:.0f} s", flush=True)


def main():
    print("Measured. Targets: recall 95%, precision 90%, run time +2%, memory +1%, pause 5 ms.")
    for workload in os.environ.get("PYTHON_WORKLOADS", WORKLOADS).split():
        measure(workload)
