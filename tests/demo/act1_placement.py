"""A process's hot pages move to the fast node, in a guest (emulated)"""
import sys

from harness import Server
from harness.guest import call, stop_kernel_tiering
from harness.hotset import Hotset

ARRIVED = 0.97
LONGEST_S = 240


def show_progress(report):
    filled = round(40 * report["fast_share"])
    print(f"{report['t']:4} s  [{'#' * filled:.<40}] {report['fast_share']:6.1%}"
          f"{report['migrated_mib']:6} MiB moved")


def show_table(before, after):
    print(f"\n{'By the kernel (move_pages, /proc/vmstat)':42}{'before':>10}{'after':>10}")
    for title, cell in (
            ("Accesses served by the fast node", lambda r: f"{r['fast_share']:.1%}"),
            ("On the fast node", lambda r: f"{r['fast_mib']} MiB"),
            ("On the slow node", lambda r: f"{r['resident_mib'] - r['fast_mib']} MiB"),
            ("Migrated", lambda r: f"{r['migrated_mib']} MiB")):
        print(f"{title:42}{cell(before):>10}{cell(after):>10}")


def in_guest():
    stop_kernel_tiering()
    print("Starting tierd, and a program that knows nothing of it. The program fills 640 MiB and\n"
          "then reads 96 MiB of them, in scattered pieces that did not fit on the fast node.")
    with Server() as server, Hotset(grain=512) as hotset:
        before = report = hotset.after(1)
        command = ["set-qos", hotset.selector, "standard", "fast-max=200M"]
        print(f"\n$ tierctl {' '.join(command)}\n{server.ctl(*command)}\n"
              "Accesses served by the fast node:")
        while report["fast_share"] < ARRIVED and report["t"] < LONGEST_S:
            report = hotset.after(1 + report["t"] // 20)
            show_progress(report)
        show_table(before, report)
        print(f"\n$ tierctl status\n{server.ctl('status')}")
        hotset.finish()
        print("The program has checked its memory: nothing changed.")
    return report["fast_share"] >= ARRIVED


def main():
    print("Booting Linux 6.12 under QEMU, with a fast node of 384 MiB and a slow one of 1 GiB.\n"
          "The kernel and its migrations are real; the slow node is slow only in name.", flush=True)
    if not call(in_guest, cpus=1, timeout=600):
        sys.exit(f"Not all the hot pages arrived in {LONGEST_S} s. The guest needs an idle core.")
