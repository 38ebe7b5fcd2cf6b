"""The rate of moving pages, beside a bare move_pages loop (emulated)"""
import ctypes
import statistics
import time

from harness import MIB, Server, kernel_counter
from harness.guest import call, stop_kernel_tiering
from harness.holder import Holder

SIZE_MIB, BATCH, TRIALS = 512, 4096, 5
PAGES = SIZE_MIB * MIB // 4096


def bare_rate():
    move_pages = ctypes.CDLL("libnuma.so.1").move_pages
    nodes, status = (ctypes.c_int * BATCH)(*[1] * BATCH), (ctypes.c_int * BATCH)()
    with Holder(SIZE_MIB) as holder:
        batches = [(ctypes.c_ulong * BATCH)(*range(first, first + BATCH * 4096, 4096))
                   for first in range(holder.start, holder.start + PAGES * 4096, BATCH * 4096)]
        before, started = kernel_counter("pgmigrate_success"), time.monotonic()
        for batch in batches:
            move_pages(holder.pid, BATCH, batch, nodes, status, 2)
        return (kernel_counter("pgmigrate_success") - before) / (time.monotonic() - started)


def tierd_rate(server):
    """From the first page seen moved to nearly the last, with any planning in between."""
    def when_moved(pages):
        while (moved := kernel_counter("pgmigrate_success") - before) < pages:
            time.sleep(0.05)
        return moved, time.monotonic()

    with Holder(SIZE_MIB) as holder:
        before = kernel_counter("pgmigrate_success")
        server.ctl("set-qos", holder.selector, "standard", "fast-max=0")
        (first, started), (last, ended) = when_moved(1), when_moved(0.85 * PAGES)
        when_moved(0.99 * PAGES)
        return (last - first) / (ended - started)


def in_guest():
    stop_kernel_tiering()
    with Server("[planner]\nmigration-rate = 64G/s") as server:
        return [(bare_rate(), tierd_rate(server)) for _ in range(TRIALS)]


def main():
    pairs = call(in_guest, fast_mb=1024)
    for bare, ours in pairs:
        print(f"bare loop {bare:8.0f} pages/s, tierd {ours:8.0f}")
    print(f"Median ratio: {statistics.median(ours / bare for bare, ours in pairs):.0%} "
          "(target: 90%)")
