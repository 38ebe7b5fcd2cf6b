"""Debian's PostgreSQL, unmodified, gives back its cold memory, in a guest (emulated)"""
import sys
import time

from harness import MIB, Server
from harness.guest import ONE_NODE, call, zram_bytes
from harness.services import Postgres
from harness.services.judge import SHED_OF_COLD, prepare_guest

ENOUGH_OF_COLD, USUAL_S, LONGEST_S, STEP_S = 0.85, 90, 240, 5


def is_over(shed, seconds):
    """Past the usual time, the share that the tests ask for will do. A busy host needs longer."""
    return shed >= (ENOUGH_OF_COLD if seconds < USUAL_S else SHED_OF_COLD) or seconds >= LONGEST_S


def watch(postgres):
    """Returns the share of the cold memory that went."""
    cgroup, began = postgres.cgroup, time.monotonic()
    before, shed = cgroup.fast_bytes(), 0
    print(f"{'':6}{'PostgreSQL in DRAM (#) and zram (+), by the kernel':59}"
          f"{'queries/s':>10}{'refaults/s':>12}")
    while not is_over(shed, time.monotonic() - began):
        answered, then = postgres.answered, time.monotonic()
        refaults_per_s, _ = cgroup.cost(STEP_S)
        now, own, zram = time.monotonic(), cgroup.fast_bytes(), zram_bytes()
        shed = (before - own) / postgres.cold_bytes
        bar = "#" * round(40 * own / before) + "+" * round(40 * zram / before)
        print(f"{now - began:3.0f} s [{bar:.<40}] {own / MIB:4.0f} + {zram / MIB:3.0f} MiB  "
              f"{(postgres.answered - answered) / (now - then):10.0f}{refaults_per_s:12.0f}")
    print(f"\nIt took {before / MIB:.0f} MiB of DRAM, and now takes {(own + zram) / MIB:.0f} MiB, "
          "zram included.")
    return shed


def in_guest():
    prepare_guest()
    with Server() as server, Postgres() as postgres:
        before = postgres.checksum()
        print(f"PostgreSQL {postgres.select('SHOW server_version')} has the table in its shared "
              f"buffers.\nFour sessions keep reading a twentieth of it. Checksum: {before}")
        command = ["set-qos", postgres.cgroup.selector, "background"]
        print(f"\n$ tierctl {' '.join(command)}\n{server.ctl(*command)}")
        shed = watch(postgres)
        print(f"\n$ tierctl status\n{server.ctl('status')}")
        after = postgres.checksum()
        assert after == before, f"the table's checksum is now {after}"
    print(f"Reading the whole table back gives the same checksum: {after}\n"
          f"All {postgres.answered:,} queries got the right row.")
    return shed >= SHED_OF_COLD


def main():
    print(f"Making a table of {Postgres.keys:,} rows, and booting Linux 6.12 with one node and "
          "zram.", flush=True)
    if not call(in_guest, cpus=1, disk=Postgres.disk, timeout=600, **ONE_NODE):
        sys.exit(f"Too little of its cold memory went in {LONGEST_S} s. The guest needs an idle "
                 "core.")
