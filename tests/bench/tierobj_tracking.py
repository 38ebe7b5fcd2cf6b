"""libtierobj: throughput against malloc with everything in memory (measured)"""
import statistics

from bench.tierobj import speed_ratios
from tierobj.store import STRUCTURES, Store

KEYS = 250_000
# The shares of updates in YCSB's core workloads, which all draw keys by Zipf's law.
YCSB = {"A": 0.5, "B": 0.05, "C": 0}


def measure(**options):
    with Store("malloc", **options) as plain, Store("tierobj", **options) as tracked, \
            Store("tierobj", huge_pages=False, **options) as small_pages:
        for store in plain, tracked, small_pages:
            store.run_windows(2, KEYS)
        return speed_ratios(plain, [tracked, small_pages], 40, KEYS // 20, rounds_per_window=20,
                            clock="cpu_seconds")


def main():
    print(f"{KEYS:,} values of 1 KiB; a window is {KEYS:,} requests. In brackets: without huge "
          "pages, whose gain can hide the cost")
    print(f"{'':10}" + "".join(f"{'YCSB ' + name:>18}" for name in YCSB))
    cells = []
    for structure in STRUCTURES:
        row = [measure(structure=structure, keys=KEYS, pattern="zipf", updates=updates)
               for updates in YCSB.values()]
        print(f"{structure:10}" + "".join(f"{a:9.1%} ({b:6.1%})" for a, b in row), flush=True)
        cells += row
    for name, summary in ("geometric mean", statistics.geometric_mean), ("worst", min):
        print("{} {:.1%} ({:.1%})".format(name, *map(summary, zip(*cells))))
