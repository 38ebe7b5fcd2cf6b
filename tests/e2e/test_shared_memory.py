"""A page that many processes map is counted once."""
import os
from pathlib import Path

import pytest

from harness import BUILD, MIB, wait_for
from harness.sharer import Sharer

PROCESSES, TOLERANCE = 9, 0.2


@pytest.fixture
def workers(tmp_path):
    """They map one file of 64 MiB, and have a name of their own."""
    (program := tmp_path / f"share{os.getpid()}").symlink_to(BUILD / "tests" / "sharer")
    with Sharer(program=program, kind="file", path=tmp_path / "buffers", mib=64,
                processes=PROCESSES) as sharer:
        yield sharer


def proportional_bytes(pid):
    return int(Path(f"/proc/{pid}/smaps_rollup").read_text().split("\nPss:")[1].split()[0]) << 10


def assert_counted_once(server, workers):
    kernel = sum(map(proportional_bytes, workers.pids))
    assert kernel >= 64 * MIB

    def all_measured():
        rows = server.json("status")["workloads"]
        return len(rows) == PROCESSES and all(row["fast_bytes"] for row in rows)

    def totals():
        status = server.json("status")
        groups = sum(group["fast_bytes"] + group["slow_bytes"] for group in status["groups"])
        return groups, sum(tier["managed_bytes"] for tier in status["tiers"])

    wait_for(all_measured, "every process to be measured")
    try:
        wait_for(lambda: totals() == pytest.approx((kernel, kernel), rel=TOLERANCE),
                 "the totals to agree with the kernel's", interval=0.5)
    finally:
        print(f"the kernel counts {kernel} bytes; the groups and the tiers {totals()}")


def test_within_one_service(server, workers):
    server.ctl("set-qos", f"comm=share{os.getpid()}", "standard")
    assert_counted_once(server, workers)


def test_across_services(server, workers):
    for pid in workers.pids:
        server.ctl("set-qos", f"pid={pid}", "standard")
    assert_counted_once(server, workers)
    assert len(server.json("status")["groups"]) == PROCESSES
