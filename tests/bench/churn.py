"""Memory, descriptors and database size while processes come and go (measured)"""
import collections
import os
import shutil
import subprocess
import time

from harness import BUILD, TIERCTL, Server
from harness.holder import status_bytes

MINUTES = float(os.environ.get("CHURN_MINUTES", 30))
ALIVE, PER_SECOND = 20, 8
# So that the history fills early in the run; the default bound is only larger.
ROWS = 5000


def start(server, number):
    """Managed in turn by pid, by a rule, and through a shim."""
    command = ([TIERCTL, "run", "background", "--", BUILD / "tests/holder", "4", "plain"],
               [server.directory / "churner", "4", "plain"],
               [BUILD / "tests/clients/reporter"])[number % 3]
    return subprocess.Popen(command, env=server.env, stdin=subprocess.PIPE,
                            stdout=subprocess.DEVNULL)


def end(process):
    process.kill()
    process.communicate()


def show(server, minute, started):
    pid = server.process.pid
    print(f"{minute:6.1f}{started:11}{status_bytes(pid, 'VmRSS') / 1e6:12.1f}"
          f"{len(os.listdir(f'/proc/{pid}/fd')):13}"
          f"{sum(path.stat().st_size for path in server.state.iterdir()) / 1e6:14.2f}", flush=True)


def main():
    print(f"{PER_SECOND} new processes a second for {MINUTES:g} minutes (CHURN_MINUTES).\n"
          f"{'minute':>6}{'processes':>11}{'memory, MB':>12}{'descriptors':>13}"
          f"{'database, MB':>14}")
    alive, total = collections.deque(), int(MINUTES * 60 * PER_SECOND)
    with Server(f"[history]\nmax-rows = {ROWS}") as server:
        shutil.copy(BUILD / "tests/holder", server.directory / "churner")
        server.ctl("set-qos", "comm=churner", "standard")
        begun = time.monotonic()
        for number in range(1, total + 1):
            time.sleep(max(begun + number / PER_SECOND - time.monotonic(), 0))
            alive.append(start(server, number))
            if len(alive) > ALIVE:
                end(alive.popleft())
            if number % (total // 6) == 0:
                show(server, (time.monotonic() - begun) / 60, number)
        for process in alive:
            end(process)
