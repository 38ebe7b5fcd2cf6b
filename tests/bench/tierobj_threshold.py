"""libtierobj: the promotion rate over COLD, beside that over the working set (measured)"""
import random
import statistics
import tempfile
from array import array
from pathlib import Path

from bench.tierobj_workloads import YCSB_KEYS, trace_workloads, ycsb_workloads
from harness import BUILD, MIB
from tierobj.store import Store

# The threshold needs 32 windows to cross its range.
WINDOWS, COUNTED_WINDOWS = 72, 32
RATES = {"over COLD": "TIEROBJ_PROMOTION_TARGET",
         "over the working set": "TIEROBJ_WORKING_SET_TARGET"}
TARGET = 0.01
# The five-minute rule: reading a page back costs as much as keeping it for 300 s.
WINDOWS_PER_READ = 300 / 120


def workloads(directory):
    window = YCSB_KEYS // 2
    yield "tenth", dict(keys=YCSB_KEYS), window

    # A scattered twentieth is in use, and a tenth of that is new in each window.
    draw, size = random.Random(1), YCSB_KEYS // 20
    order = draw.sample(range(YCSB_KEYS), YCSB_KEYS)
    (directory / "drift").write_bytes(array("I", (
        item for step in range(WINDOWS)
        for item in draw.choices(order[step * size // 10:][:size], k=window))))
    yield "drifting", dict(keys=YCSB_KEYS, pattern=directory / "drift"), window

    for source in ycsb_workloads(), trace_workloads(directory, WINDOWS):
        for name, options, _, window in source:
            yield name, options, window


def bytes_read(store):
    return int(Path(f"/proc/{store.pid}/io").read_text().split("read_bytes:")[1].split()[0])


def measure(variable, options, window):
    """MiB in memory, MiB read from the disk in a window, and the last threshold."""
    with Store("tierobj", {"TIEROBJ_COLD_DIR": BUILD, variable: TARGET}, **options) as store:
        store.run_windows(WINDOWS - COUNTED_WINDOWS, window)
        before, memory = bytes_read(store), []
        for _ in range(COUNTED_WINDOWS):
            store.run(window)
            memory.append(store.memory())
            threshold = store.ask("window")["cold_threshold"]
        read = (bytes_read(store) - before) / COUNTED_WINDOWS
    return statistics.mean(memory) / MIB, read / MIB, threshold


def main():
    print(f"Each rate is held to {TARGET:.0%}, with the file tier. Sizes are in MiB, and are means "
          f"over the last {COUNTED_WINDOWS} of {WINDOWS}\nwindows. The cost is the memory plus "
          f"{WINDOWS_PER_READ} times what a window reads, by the five-minute rule.")
    print(f"{'':12}" + "".join(f"{name:>36}" for name in RATES))
    print(f"{'':12}" + f"{'memory':>10}{'read':>7}{'cost':>8}{'threshold':>11}" * len(RATES))
    ratios = []
    with tempfile.TemporaryDirectory() as directory:
        for name, options, window in workloads(Path(directory)):
            row, costs = f"{name:12}", []
            for variable in RATES.values():
                memory, read, threshold = measure(variable, options, window)
                costs.append(memory + WINDOWS_PER_READ * read)
                row += f"{memory:10.1f}{read:7.2f}{costs[-1]:8.1f}{threshold:11}"
            ratios.append(costs[1] / costs[0])
            print(row, flush=True)
    print(f"The rate over the working set costs {statistics.geometric_mean(ratios):.2f} times as "
          "much, by the geometric mean.")
