"""The cost of a quiet server, of the heat map and of planning (measured; synthetic heat)"""
import contextlib
import json
import os
import signal
import subprocess
import time

from harness import BUILD, Server, cpu_seconds
from harness.holder import Holder, status_bytes

QUIET_PROCESSES, BUSY_PROCESSES = 100, 200
WATCH_S = 60


def cost_of(server, processes):
    """Its share of a core, and its megabytes."""
    time.sleep(20)
    assert len(server.json("status")["workloads"]) == processes
    before = cpu_seconds(server.process.pid)
    time.sleep(WATCH_S)
    return ((cpu_seconds(server.process.pid) - before) / WATCH_S,
            status_bytes(server.process.pid, "VmRSS") / 1e6)


def quiet_server(select):
    with Server() as server, contextlib.ExitStack() as stack:
        holders = [stack.enter_context(Holder(16)) for _ in range(QUIET_PROCESSES)]
        for selector in {select(holder) for holder in holders}:
            server.ctl("set-qos", selector, "standard")
        return cost_of(server, QUIET_PROCESSES)


def busy_service():
    """Each process wakes twenty times a second, and together they keep a core busy."""
    program = ("$| = 1; $data = 'x' x 4e6; print qq(ready\\n);"
               "while (1) { $sum += vec $data, rand 4e6, 8 for 1 .. 4000;"
               "select undef, undef, undef, 0.05 }")
    family = f"for n in $(seq {BUSY_PROCESSES}); do perl -e \"$0\" & done; wait"
    with Server() as server, subprocess.Popen(["sh", "-c", family, program], stdout=subprocess.PIPE,
                                              start_new_session=True) as parent:
        try:
            for _ in range(BUSY_PROCESSES):
                parent.stdout.readline()
            server.ctl("set-qos", f"pid={parent.pid}", "standard", "--children")
            return cost_of(server, BUSY_PROCESSES + 1)
        finally:
            os.killpg(parent.pid, signal.SIGKILL)


def main():
    print(f"{'Tracked':>9}{'hot pieces':>12}{'round, ms':>11}{'worst':>8}{'M samples/s':>13}"
          f"{'bytes a page':>14}{'after 16 M samples':>20}")
    for gib, piece in (1, 1), (100, 512), (1024, 512), (100, 16), (1024, 16):
        got = json.loads(subprocess.check_output(
            [BUILD / "tests/bench/heat_scale", str(gib), str(piece)]))
        print(f"{gib:5} GiB{4 * piece:8} KiB{got['round_ms']:11.1f}{got['worst_ms']:8.1f}"
              f"{got['samples_per_second'] / 1e6:13.1f}{got['bytes_per_page']:14.2f}"
              f"{got['flooded_bytes_per_page']:20.2f}", flush=True)
    print("Targets: 100 ms for 1 TiB, 5 M samples/s, 8 bytes a page.\n")
    for name, select in ("pid", lambda holder: holder.selector), ("rule", lambda _: "comm=holder"):
        share, megabytes = quiet_server(select)
        print(f"{QUIET_PROCESSES} quiet processes, by {name}: {share:.2%} of a core, "
              f"{megabytes:.1f} MB (targets: 0.2%, 30 MB)", flush=True)
    share, megabytes = busy_service()
    print(f"One service of {BUSY_PROCESSES} busy processes: {share:.2%} of a core, "
          f"{megabytes:.1f} MB (target: 2%)")
