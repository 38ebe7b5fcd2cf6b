"""libtierobj: throughput against malloc with everything in memory (measured)"""
import statistics
from contextlib import ExitStack

from bench.tierobj import speed_ratios
from harness.rows import chosen
from tierobj.store import STRUCTURES, Store

KEYS = 250_000
# The shares of updates in YCSB's core workloads, which all draw keys by Zipf's law.
YCSB = {"A": 0.5, "B": 0.05, "C": 0}
BUILDS = [("malloc", True), ("tierobj", True), ("tierobj", False)]


def measure(builds=BUILDS, **options):
    """Throughput of the other builds over the first's.

    A process's speed depends on the memory that it happens to get, so each is started in each turn.
    """
    launches = []
    for first in range(len(builds)):
        with ExitStack() as stack:
            stores = [None] * len(builds)
            for index in range(first - len(builds), first):
                allocator, huge_pages = builds[index]
                stores[index] = stack.enter_context(
                    Store(allocator, huge_pages=huge_pages, keys=KEYS, pattern="zipf", **options))
            for store in stores:
                store.run_windows(2, KEYS // 2)
            launches.append(speed_ratios(stores[0], stores[1:], 20, KEYS // 40,
                                         rounds_per_window=KEYS, clock="cpu_seconds"))
    return [statistics.geometric_mean(ratios) for ratios in zip(*launches)]


def show(cells):
    return "".join(f"{huge:9.1%} ({small:6.1%})" for huge, small in cells)


def main():
    print(f"{KEYS:,} values of 1 KiB; a window is {KEYS // 2:,} requests. In brackets: without "
          "huge pages, whose gain can hide the cost")
    print(f"{'':18}" + "".join(f"{'YCSB ' + name:>18}" for name in [*YCSB, "A, 100 B"]))
    cells = []
    for structure in chosen("STRUCTURE", STRUCTURES):
        row = [measure(structure=structure, updates=updates) for updates in YCSB.values()]
        small_values = measure(structure=structure, updates=YCSB["A"], size=100)
        print(f"{structure:18}{show([*row, small_values])}", flush=True)
        cells += row
    for name, summary in ("geometric mean", statistics.geometric_mean), ("worst", min):
        print("at 1 KiB, {} {:.1%} ({:.1%})".format(name, *map(summary, zip(*cells))))
    print("noise: malloc against itself {:.1%} and {:.1%}".format(
        *measure(BUILDS[:1] * 3, structure="striped", updates=YCSB["A"])))
