"""Placement beside the kernel's own tiering (emulated: a guest's slow node is no slower)"""
import os

from harness import ROOT, Server
from harness.guest import call, stop_kernel_tiering
from harness.hotset import Hotset

# Options, and about the fewest MiB of moves that would do under the limit.
PATTERNS = {"block": ({}, 220), "grain=64": ({"grain": 64}, 220),
            "grain=2048 shift=20": ({"grain": 2048, "shift": 20}, 350),
            "grain=2048 thp=1": ({"grain": 2048, "thp": 1}, 220)}
SECONDS = 30  # from the start, or the shift
GOOD = 0.97


def observe(placer, options):
    seconds = SECONDS + options.get("shift", 0)
    if placer != "tierd":
        with Hotset([ROOT / "tests/guest/kernel-peer", placer], **options) as hotset:
            hotset.after(seconds)
            return hotset.reports[:seconds]
    stop_kernel_tiering()
    with Server() as server, Hotset(**options) as hotset:
        server.ctl("set-qos", hotset.selector, "standard", "fast-max=200M")
        hotset.after(seconds)
        return hotset.reports[:seconds]


def row(placer, reports, least_mib):
    watched = reports[-SECONDS:]
    good = next((str(i + 1) for i, r in enumerate(watched) if r["fast_share"] >= GOOD), "-")
    moved = watched[-1]["migrated_mib"]
    print(f"{placer:>8}{watched[19]['fast_share']:9.3f}{watched[-1]['fast_share']:9.3f}{good:>12}"
          f"{watched[-1]['fast_mib']:10}{moved:11} ({moved / least_mib:.2f}x)"
          f"{(moved - watched[-6]['migrated_mib']) / 5:14.1f}", flush=True)


def main():
    print(f"Targets: fast share {GOOD} within 20 s, at most 1.3x the fewest moves, under 1 MiB/s "
          "at the end.\nPLACERS and PATTERNS (comma-separated) choose rows.")
    for name in os.environ.get("PATTERNS", ",".join(PATTERNS)).split(","):
        options, least_mib = PATTERNS[name]
        print(f"\nhotset {name}\n{'':8}{'at 20 s':>9}{'at 30 s':>9}{f's to {GOOD}':>12}"
              f"{'fast MiB':>10}{'MiB moved':>19}{'MiB/s at end':>14}")
        for placer in os.environ.get("PLACERS", "tierd,linux,damon").split(","):
            row(placer, call(observe, placer, options), least_mib)
