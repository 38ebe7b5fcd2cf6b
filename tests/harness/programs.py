"""Programs under load, to be sampled. Each is a context manager that gives the pid."""
import contextlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import BUILD
from harness.redis import Redis

# Both draw keys with a skew: the cube of a uniform number.
SQL = """
CREATE TABLE items (id INTEGER PRIMARY KEY, name TEXT, body BLOB);
INSERT INTO items SELECT value, hex(value * 7919), randomblob(150) FROM generate_series(0, 999999);
CREATE INDEX by_name ON items (name);
.print ready
WITH RECURSIVE draws(u) AS (SELECT 0 UNION ALL SELECT abs(random() % 1000000) / 1e6 FROM draws)
SELECT sum(length(body)) FROM draws CROSS JOIN items
    ON name = hex(CAST(u * u * u * 1000000 AS INTEGER) * 7919);
"""
PYTHON = """
import random
rows = {f"key{n}": [n, float(n), f"value{n}"] for n in range(1_000_000)}
keys = list(rows)
print("ready", flush=True)
while True:
    row = rows[keys[int(random.random() ** 3 * len(keys))]]
    total = row[0] + row[1] + len(row[2])
"""

# With these settings `pebs` runs without a PMU, and sees the faults of the program below.
PAGE_FAULTS = ("[pmu]\nload-event = page-faults\ncore-occupancy-event = page-faults\n"
               "core-active-event = page-faults\n")
# Prints the address of 16 MiB. After a line of input, a new thread faults them in again and again.
FAULTER = """
import ctypes, mmap, threading
memory = mmap.mmap(-1, 16 << 20, mmap.MAP_PRIVATE)
memory.madvise(mmap.MADV_NOHUGEPAGE)
print(ctypes.addressof(ctypes.c_char.from_buffer(memory)), flush=True)
def fault():
    while True:
        memory.madvise(mmap.MADV_DONTNEED)
        memory[::4096]
input()
threading.Thread(target=fault).start()
"""


@contextlib.contextmanager
def started(*command, script=""):
    """The process, and the first line that it prints."""
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          bufsize=0) as process:
        try:
            process.stdin.write(script.encode())
            line = process.stdout.readline()
            assert line, f"{command[0]} did not start"
            yield process, line
        finally:
            process.kill()


@contextlib.contextmanager
def running(*command, script=""):
    with started(*command, script=script) as (process, _):
        yield process.pid


@contextlib.contextmanager
def redis():
    with tempfile.TemporaryDirectory() as directory, \
            Redis(Path(directory), 300_000) as server, server.load():
        yield server.pid


class Stalls:
    """tests/workloads/stalls, waiting for go()."""

    REGIONS = "chase", "stream", "gather"

    def __init__(self, process, line):
        self.process, self.pid, self.layout = process, process.pid, json.loads(line)

    @classmethod
    @contextlib.contextmanager
    def start(cls, rounds, prefix=()):
        with started(*prefix, BUILD / "tests" / "stalls", str(rounds)) as (process, line):
            yield cls(process, line)

    def go(self):
        self.process.stdin.write(b"\n")

    def result(self):
        """Its seconds, and each region's true share of them."""
        return json.loads(self.process.stdout.readline())


PROGRAMS = {
    "redis-server": redis,
    "sqlite3": lambda: running("stdbuf", "-oL", "sqlite3", script=SQL),
    "CPython": lambda: running(sys.executable, "-c", PYTHON),
    "centrality": lambda: running(BUILD / "tests" / "centrality"),
}
