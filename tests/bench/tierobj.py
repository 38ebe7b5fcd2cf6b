"""libtierobj: memory saved, and the cost of the collector (measured)"""
import statistics

from harness import BUILD, MIB
from harness.rows import chosen
from tierobj.store import STRUCTURES, Store, utilisation

KEYS = 1_000_000


def speed_ratios(baseline, others, rounds, requests, rounds_per_window=1, clock="seconds"):
    """Each store's throughput over the baseline's: the median of many short turns.

    The order is fixed, so that each store finds the CPU's caches filled by another.
    The clock "seconds" includes waits for the disk; "cpu_seconds" is less disturbed by other load.
    """
    stores = [baseline, *others]
    ratios = [[] for _ in others]
    for turn in range(rounds):
        answers = {store: store.run(requests) for store in stores}
        assert len({answer["checksum"] for answer in answers.values()}) == 1
        for store, history in zip(others, ratios):
            history.append(answers[baseline][clock] / answers[store][clock])
        if (turn + 1) % rounds_per_window == 0:
            for store in stores:
                store.ask("window")
    return [statistics.median(history) for history in ratios]


def scattered_tenth():
    print(f"{KEYS:,} values of 1 KiB, a scattered tenth in use, with the file tier")
    print(f"{'':18}{'real memory, MiB':>18}{'saved':>8}{'throughput':>12}{'page utilisation':>20}")
    for structure in chosen("STRUCTURE", STRUCTURES):
        with Store("malloc", structure=structure, keys=KEYS) as plain, \
                Store("tierobj", {"TIEROBJ_COLD_DIR": BUILD}, structure=structure,
                      keys=KEYS) as tiered:
            for store in plain, tiered:
                store.run_windows(5, KEYS // 2)
            # The values in use are all in memory by now, so CPU time leaves out no wait.
            [speed] = speed_ratios(plain, [tiered], 60, 5_000, rounds_per_window=KEYS,
                                   clock="cpu_seconds")
            memory = [store.memory() / MIB for store in (plain, tiered)]
            used = [utilisation(store.ask("survey")) for store in (plain, tiered)]
        print(f"{structure:18}{memory[0]:10.0f} -> {memory[1]:4.0f}{1 - memory[1] / memory[0]:8.1%}"
              f"{speed:12.1%}{used[0]:12.0%} -> {used[1]:4.0%}", flush=True)


def collector_cost():
    print("\nValues of 64 bytes, a tenth in use; the collector's CPU time, as a share of one core "
          "at the default 120 s window")
    print(f"{'objects':>12}{'settled window':>22}{'busiest window':>22}"
          f"{'metadata, B an object':>24}{'memory beyond malloc':>23}")
    for keys in KEYS // 10, KEYS, KEYS * 10:
        with Store("malloc", keys=keys, size=64) as plain:
            plain_memory = plain.memory()
        with Store("tierobj", keys=keys, size=64) as store:
            totals = [0]
            for _ in range(12):
                store.run(keys // 2)
                stats = store.ask("window")
                totals.append(stats["collector_seconds"])
            extra = store.memory() - plain_memory
        costs = [after - before for before, after in zip(totals, totals[1:])]
        print(f"{keys:12,}" + "".join(f"{cost * 1000:10.1f} ms {cost / 120:8.3%}"
                                      for cost in (statistics.median(costs[-5:]), max(costs)))
              + f"{stats['metadata_bytes'] / keys:24.1f}{extra / keys:21.1f} B", flush=True)


def main():
    scattered_tenth()
    collector_cost()
