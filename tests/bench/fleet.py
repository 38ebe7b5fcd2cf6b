"""Applying, exporting and backing up 10,000 assignments (measured)"""
import json
import statistics
import sys
import time

from harness import Server, cpu_seconds
from harness.holder import status_bytes

ASSIGNMENTS, RUNS, TARGET_S = 10_000, 5, 1


def seconds_of(server, *arguments):
    began = time.monotonic()
    server.ctl(*arguments)
    return time.monotonic() - began


def database_of(server):
    return [(server.state / name).read_bytes() for name in ("tierd.db", "tierd.db-wal")]


def main():
    with Server() as server:
        manifest = server.directory / "wanted.json"
        manifest.write_text(json.dumps({"assignments": [
            {"selector": f"cgroup=/fleet/tenant-{n // 100}/service-{n}", "class": "standard",
             "fast-max": f"{n + 1}M"} for n in range(ASSIGNMENTS)]}))
        apply = "apply", "--owner", "bench", "--prune", manifest
        print(f"first apply     {seconds_of(server, *apply):.2f} s")
        before = database_of(server)
        unchanged = statistics.median(seconds_of(server, *apply) for _ in range(RUNS))
        wrote = database_of(server) != before
        print(f"unchanged apply {unchanged:.2f} s (target: {TARGET_S} s), "
              f"and wrote {'something' if wrote else 'nothing'}")
        print(f"export          {seconds_of(server, 'export'):.2f} s")
        print(f"backup          {seconds_of(server, 'backup', server.directory / 'copy'):.2f} s")
        used = cpu_seconds(server.process.pid)
        time.sleep(10)
        print(f"at rest         {(cpu_seconds(server.process.pid) - used) / 10:.1%} of a core, "
              f"{status_bytes(server.process.pid, 'VmRSS') / 1e6:.0f} MB")
    if unchanged > TARGET_S or wrote:
        sys.exit("missed the target for an unchanged apply")
