"""Seeded chaos in the guest: intact data, nobody killed, a server that answers (emulated)"""
import concurrent.futures
import os
import sys
import time

from chaos import sabotage
from chaos.schedule import MACHINE
from chaos.verdict import failures, run_seed
from harness import BUILD, disk, guest

LOGS = BUILD / "chaos"


def chosen_seeds(text):
    """Such as "1-20" or "3,7-9"."""
    spans = [part.split("-") for part in text.replace(",", " ").split()]
    if not spans or not all(len(span) <= 2 and all(map(str.isdigit, span)) and
                            int(span[0]) <= int(span[-1]) for span in spans):
        sys.exit(f"SEEDS is {text!r}, and should be like 1-20 or 3,7-9")
    return sorted({seed for span in spans for seed in range(int(span[0]), int(span[-1]) + 1)})


def try_seed(seed, harm):
    """In a process of its own, whose output becomes the seed's log. Returns (row, failures)."""
    with open(LOGS / f"{seed}.log", "w") as log:
        for descriptor in 1, 2:
            os.dup2(log.fileno(), descriptor)
    kernel, began = "6.1" if seed % 2 else "6.12", time.monotonic()

    def boot(*arguments):
        return guest.call(run_seed, seed, *arguments, kernel=kernel, disk=disk.image, **MACHINE)

    row, anyway = f"{seed:4}{kernel:>7}", []
    try:
        outcome = boot(True, False, harm)
        waits = outcome["status_waits"]
        row += (f"{time.monotonic() - began:6.0f}{outcome['moved_mib']:7}"
                f"{outcome['promoted_mib']:9}{outcome['swapped_mib']:9}"
                f"{outcome['least_fast_mib']:11}{outcome['least_swap_mib']:11}{len(waits):7}"
                f"{max(waits, default=0):9.1f}")
        if outcome["killed"]:
            print("The same seed without tierd:", flush=True)
            anyway = boot(False)["killed"]
    except AssertionError as failure:
        return f"{row}  FAILED", [f"unfinished: {failure}"]
    found = failures(outcome, anyway)
    return (row + ("  FAILED" if found else "  ok") +
            (f" (killed without tierd: {', '.join(anyway)})" if anyway else "")), found


def main():
    seeds, failed = chosen_seeds(os.environ.get("SEEDS", "1-20")), []
    harm = os.environ.get("SABOTAGE", "").replace(",", " ").split()
    if set(harm) - set(sabotage.DEEDS):
        sys.exit(f"SABOTAGE takes some of: {' '.join(sabotage.DEEDS)}")
    LOGS.mkdir(exist_ok=True)
    print(f"{'':17}{'MiB':>25}{'Least free, MiB':>22}{'Status':>16}\n"
          f"Seed{'Linux':>7}{'s':>6}{'moved':>7}{'glutton':>9}{'swapped':>9}"
          f"{'fast node':>11}{'swap':>11}{'calls':>7}{'worst, s':>9}", flush=True)
    jobs = int(os.environ.get("JOBS", min(2, os.cpu_count())))
    with concurrent.futures.ProcessPoolExecutor(jobs) as pool:
        for seed, (row, found) in zip(seeds, pool.map(try_seed, seeds, [harm] * len(seeds))):
            if found:
                failed.append(seed)
                found.append(f"see {LOGS / f'{seed}.log'}")
            print(row, *found, sep="\n      ", flush=True)
    if failed:
        sys.exit(f"{len(failed)} of {len(seeds)} seeds failed: {' '.join(map(str, failed))}")
    print(f"All {len(seeds)} seeds passed.")
