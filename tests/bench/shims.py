"""1,000 shims reporting every second, and how soon set-qos answers meanwhile (measured)"""
import os
import subprocess
import time

from harness import BUILD, Server, cpu_seconds
from harness.holder import Holder, status_bytes
from harness.stock_client import StockClient

SHIMS = 1000
WAIT_S = 8
SECONDS = 40
PAUSE_S = 0.013  # so that the calls fall on every part of the server's round


def time_each(seconds, *actions):
    """The sorted times of each action, in milliseconds; they take turns."""
    times, deadline = [[] for _ in actions], time.monotonic() + seconds
    while time.monotonic() < deadline:
        for action, taken in zip(actions, times):
            started = time.perf_counter()
            action(len(taken))
            taken.append(1e3 * (time.perf_counter() - started))
            time.sleep(PAUSE_S)
    return list(map(sorted, times))


def measure(title, seconds, server, client, holder):
    def set_qos(number):
        client.SetQos(selector={"pid": holder.pid}, class_name="standard",
                      limits={"fast_max_bytes": (1 << 30) + number})

    def bare_sync(_):
        os.write(file.fileno(), bytes(4096))
        os.fdatasync(file.fileno())

    with open(server.directory / "bare", "wb") as file:
        results = time_each(seconds, set_qos, bare_sync)
    for name, times in zip(("SetQos", "a bare write and sync"), results):
        print(f"{name + ', ' + title:36}{len(times):6}" + "".join(
            f"{times[int(share * (len(times) - 1))]:9.2f}" for share in (0.5, 0.99, 1)), flush=True)


def main():
    print(f"{'Milliseconds':36}{'calls':>6}{'median':>9}{'99%':>9}{'worst':>9}")
    with Server() as server, Holder() as holder:
        client = StockClient(server)
        measure("no shims", SECONDS / 4, server, client, holder)
        with subprocess.Popen([BUILD / "tests/clients/crowd", *map(str, (SHIMS, WAIT_S, SECONDS))],
                              env=server.env, stdin=subprocess.PIPE,
                              stdout=subprocess.PIPE) as crowd:
            time.sleep(WAIT_S)
            before = cpu_seconds(server.process.pid)
            measure(f"{SHIMS:,} shims", SECONDS, server, client, holder)
            share = (cpu_seconds(server.process.pid) - before) / SECONDS
            _, refused, sessions = zip(*(map(int, crowd.stdout.readline().split())
                                         for _ in range(SHIMS)))
            taken = sum(workload["shim"]["reports"]
                        for workload in server.json("status")["workloads"] if workload["shim"])
            memory = status_bytes(server.process.pid, "VmHWM") / 1e6
        assert crowd.returncode == 0
    print(f"{taken:,} of {SHIMS * SECONDS:,} reports arrived; {sum(refused)} were refused, and "
          f"{sum(session != 1 for session in sessions)} shims lost their connection.\n"
          f"The server took {share:.0%} of a core and at most {memory:.0f} MB.\n"
          "Targets: none dropped, and 10 ms at the 99th percentile.")
