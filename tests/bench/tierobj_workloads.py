"""libtierobj: YCSB and real traces, beside the ideal for the same window (measured)"""
import json
import lzma
import random
import struct
import tempfile
from array import array
from pathlib import Path

from bench.tierobj import speed_ratios
from bench.tierobj_tracking import YCSB
from harness import BUILD, MIB, PUBLIC_DATA
from harness.rows import chosen
from tierobj.store import STRUCTURES, Store, utilisation

YCSB_KEYS = 100_000
WINDOWS, TIMED_WINDOWS = 36, 12


def ycsb_workloads():
    for name, updates in YCSB.items():
        yield (f"YCSB {name}", dict(keys=YCSB_KEYS, pattern="zipf", updates=updates),
               YCSB_KEYS * 1024, YCSB_KEYS // 10)


def trace_workloads(directory, windows=WINDOWS):
    sizes_path = PUBLIC_DATA / "meta-kvcache/kvcache_reg.sizes.json"
    traces = sorted(PUBLIC_DATA.glob("cache2k/*.trace.xz"))
    if not traces or not sizes_path.exists():
        print(f"skipped the traces: {PUBLIC_DATA} lacks cache2k or meta-kvcache")
        return
    meta = json.loads(sizes_path.read_text())
    for trace in traces:
        numbers = {}
        items = array("I", (numbers.setdefault(key, len(numbers)) for key,
                            in struct.iter_unpack(">i", lzma.decompress(trace.read_bytes()))))
        sizes = random.Random(1).choices(meta["valSizeRange"], meta["valSizeRangeProbability"],
                                         k=len(numbers))
        (directory / "items").write_bytes(items)
        (directory / "sizes").write_bytes(array("I", sizes))
        yield (trace.name.split(".")[0],
               dict(keys=len(sizes), pattern=directory / "items", size=directory / "sizes"),
               sum(sizes), len(items) // (windows + 2))


def measure(options, value_bytes, window):
    with Store("malloc", **options) as plain, Store("tierobj", **options) as regrouped, \
            Store("tierobj", {"TIEROBJ_COLD_DIR": BUILD}, **options) as tiered:
        for store in plain, regrouped, tiered:
            store.run_windows(WINDOWS - TIMED_WINDOWS, window)
        speeds = speed_ratios(plain, [regrouped, tiered], TIMED_WINDOWS, window)
        memory = [store.memory() for store in (plain, tiered)]
        for store in plain, tiered:
            store.run(window)
        surveys = [store.ask("survey") for store in (plain, tiered)]
        threshold = tiered.ask("stats")["cold_threshold"]
    ideal = memory[0] - value_bytes + surveys[0]["value_bytes"]
    return (f"{utilisation(surveys[0]):8.0%}{utilisation(surveys[1]):9.0%}"
            f"{memory[0] / MIB:10.1f}{memory[1] / MIB:9.1f}{ideal / MIB:7.1f}"
            f"{speeds[0]:12.0%}{speeds[1]:11.0%}{threshold:11}")


def main():
    print("A window is a fixed number of requests, and stands for the default 120 s. The ideal\n"
          "keeps only the values of the coming window in memory, at a utilisation of 100%.\n"
          "Traces: cache2k (headissue GmbH, CC BY 4.0), with the value sizes of Meta's CacheLib.")
    print(f"{'':38}{'page utilisation':>17}{'real memory, MiB':>26}{'throughput':>23}")
    print(f"{'':30}{'window':>8}{'malloc':>8}{'tierobj':>9}{'malloc':>10}{'tierobj':>9}{'ideal':>7}"
          f"{'in memory':>12}{'file tier':>11}{'threshold':>11}")
    with tempfile.TemporaryDirectory() as directory:
        for workloads in ycsb_workloads(), trace_workloads(Path(directory)):
            for name, options, value_bytes, window in workloads:
                for structure in chosen("STRUCTURE", STRUCTURES):
                    row = measure({**options, "structure": structure}, value_bytes, window)
                    print(f"{name:12}{structure:18}{window:8}{row}", flush=True)
