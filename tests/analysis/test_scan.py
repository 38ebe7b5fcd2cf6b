"""`tierctl scan`, always with selectors. Whole hosts are scanned in guest/scenarios/scan.py.

A watcher that is not ours may run on this machine, and can make idle pages look used. So the lower
bounds on cold memory are loose here, and the upper ones, which keep hot memory safe, are tight.
"""
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import grpc
import pytest

from harness import BUILD, MIB, TIERCTL, wait_for
from harness.awkward import Awkward
from harness.holder import Holder
from harness.sharer import Sharer
from harness.stock_client import failure_of
from harness.users import ALICE, BOB, holder_named, needs_root, run_as
from ops.terminal import on_terminal

BRIEFLY = "--observe", "0.5s"


def scan_one(server, *arguments, observe="2s"):
    [service] = server.json("scan", "--observe", observe, *arguments)["services"]
    return service


def referenced_bytes(pid):
    text = Path(f"/proc/{pid}/smaps_rollup").read_text()
    return int(text.split("Referenced:")[1].split()[0]) << 10


def unique_name(server):
    return server.directory.name[-12:]


@pytest.mark.parametrize("kind, processes, field", [
    ("fork", 1, "private_memory"), ("fork", 4, "private_memory"), ("memfd", 4, "shared_memory"),
    ("sysv", 4, "shared_memory"), ("file", 4, "page_cache")])
def test_each_page_counts_once_and_hot_ones_are_never_cold(server, kind, processes, field):
    path = {"path": BUILD / f"scan-{os.getpid()}"} if kind == "file" else {}  # /tmp may be a tmpfs
    with Sharer(kind=kind, mib=64, hot=8, processes=processes, **path) as sharer:
        service = scan_one(server, sharer.selector, "--children")
    memory = service[field]
    assert service["processes"] == processes and service["name"] == sharer.selector
    assert 63 * MIB < memory["bytes"] < service["memory_bytes"] < 68 * MIB
    # At worst, each process is taken to have used 8 MiB that no other did.
    assert (60 - 8 * processes) * MIB < memory["cold_bytes"] < 58 * MIB
    assert service["cold_bytes"] + service["unknown_bytes"] <= service["memory_bytes"]


def test_pages_that_an_outsider_maps_too_are_unknown(server):
    with Holder(64, "shared") as holder:
        service = scan_one(server, holder.selector, observe="0.5s")
        assert service["cold_bytes"] < 2 * MIB and service["unknown_bytes"] > 30 * MIB
        assert "several processes map" in " ".join(service["notes"])
        assert scan_one(server, holder.selector, "--children")["cold_bytes"] > 56 * MIB


def test_the_first_line_answers_and_nothing_is_promised_without_a_tier(server):
    with Holder(64) as holder:
        text = server.ctl("scan", holder.selector, *BRIEFLY)
        service = scan_one(server, holder.selector, observe="0.5s")
    assert text.startswith("No saving was found in the 6") and "nowhere to go" in text
    assert f"{holder.selector} (holder)" in text and "set-qos" not in text
    assert service["cold_bytes"] > 56 * MIB and not service["saving_bytes"]
    assert "`swap = off`" in service["notes"][0] and not service["command"]
    assert not server.json("status")["workloads"]


def test_a_terminal_gets_a_progress_bar_that_goes_away(server):
    with Holder() as holder:
        written = on_terminal(server, "scan", holder.selector, "--observe", "2s")
        assert not server.run("scan", holder.selector, *BRIEFLY).stderr
    assert "Watching memory [" in written and "\r\033[KNo saving" in written


def test_a_managed_process_keeps_its_accessed_bits(server):
    with Holder(32) as holder:
        server.ctl("set-qos", holder.selector, "standard")
        service = scan_one(server, holder.selector, observe="0.5s")
        assert referenced_bytes(holder.pid) > 24 * MIB
    assert service["managed"] and not service["cold_bytes"]
    assert service["unknown_bytes"] == service["memory_bytes"] > 32 * MIB
    assert "already managed" in service["notes"][0]


def test_a_process_with_the_python_module_is_left_alone(server):
    program = "import tierd._native, sys; data = b'x' * (32 << 20); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE, env={"PYTHONPATH": BUILD / "python"}) as python:
        if not python.stdout.readline():
            pytest.skip("this build has no Python module that loads into a plain interpreter")
        service = scan_one(server, f"pid={python.pid}", observe="0.5s")
        assert referenced_bytes(python.pid) > 24 * MIB
        python.communicate(b"\n")
    assert not service["cold_bytes"] and "Python module" in service["notes"][0]


def test_soft_dirty_bits_and_locked_memory(server):
    def soft_dirty(holder):
        with open(f"/proc/{holder.pid}/pagemap", "rb") as pagemap:
            return os.pread(pagemap.fileno(), 8, holder.start // 4096 * 8)[6] >> 7

    with Holder(12, "locked") as holder:
        before = soft_dirty(holder)
        service = scan_one(server, holder.selector, observe="0.5s")
        assert soft_dirty(holder) == before
    assert 4 * MIB < service["cold_bytes"] < 7 * MIB
    assert "6.0 MiB is locked" in " ".join(service["notes"])


def test_a_second_scan_does_not_cut_the_first_one_short(server, client):
    with Holder(32) as holder:
        first = client.Scan(selectors=[{"pid": holder.pid}], observe_seconds=50)
        wait_for(lambda: next(first).progress > 0.05, "the first scan to be under way")
        with open(f"/proc/{holder.pid}/mem", "rb", 0) as memory:
            os.pread(memory.fileno(), 32 * MIB, holder.start)
        assert scan_one(server, holder.selector, observe="0.2s")["cold_bytes"] < 4 * MIB
        first.cancel()
        wait_for(lambda: scan_one(server, holder.selector, observe="0.2s")["cold_bytes"] > 24 * MIB,
                 "the cancelled scan to be forgotten")


def test_processes_may_come_and_go(server, client):
    name = unique_name(server)
    program = holder_named(server, name)
    with Holder(16, program=program), Holder(64, program=program) as leaving:
        updates = client.Scan(selectors=[{"comm": name}], observe_seconds=5)
        wait_for(lambda: next(updates).progress > 0.05, "the scan to be under way")
        leaving.process.stdin.close()
        with Holder(32, program=program):
            [service] = list(updates)[-1].report.services
    # On a busy machine the newcomer may be late, but it is never called cold.
    assert service.name == f"comm={name}" and 12 * MIB < service.cold_bytes < 18 * MIB
    assert service.memory_bytes < 32 * MIB or "started during the scan" in service.notes[0]


def test_awkward_programs(server):
    with Awkward("headless") as headless, Awkward("mappings", 20_000) as mappings, \
            Awkward("processes", 200) as family:
        services = {service["name"]: service for service in server.json(
            "scan", headless.selector, mappings.selector, family.selector, "--children",
            *BRIEFLY)["services"]}
    assert services[headless.selector]["memory_bytes"] > 32 * MIB
    assert services[mappings.selector]["memory_bytes"] > 10_000 * 4096
    assert services[family.selector]["processes"] == 201


@pytest.mark.long
@needs_root
@pytest.mark.skipif(not os.path.exists("/dev/fuse"), reason="a process gets stuck through FUSE")
def test_a_stuck_process_holds_up_neither_the_scan_nor_the_server(server, client):
    with Awkward("stuck") as stuck, Holder(32) as holder:
        stuck.await_stuck()
        for _ in range(2):
            updates = client.Scan(selectors=[{"pid": stuck.pid}, {"pid": holder.pid}],
                                  observe_seconds=0.5)
            assert "tiers" in server.json("status")
            cold, unknown = list(updates)[-1].report.services
            assert cold.name == holder.selector and cold.cold_bytes > 24 * MIB
            assert not unknown.cold_bytes and "stuck" in unknown.notes[0]


@needs_root
def test_a_user_sees_and_touches_only_their_own(server):
    name = unique_name(server)
    program = holder_named(server, name)
    with Holder(32, program=program, user=ALICE, group=ALICE) as own, \
            Holder(32, program=program, user=BOB, group=BOB) as other:
        result = run_as(server, ALICE, "scan", f"comm={name}", *BRIEFLY)
        assert f"{own.selector} " in result.stdout and f"{other.selector} " not in result.stdout
        assert "only your own" in result.stdout and referenced_bytes(own.pid) < 8 * MIB
        refused = run_as(server, ALICE, "scan", other.selector, *BRIEFLY)
        assert refused.returncode == 1 and "matches no process of yours" in refused.stderr
        assert referenced_bytes(other.pid) > 24 * MIB


@needs_root
def test_a_user_cannot_watch_what_they_could_not_ptrace(server):
    with Holder(32, program=holder_named(server, "holder"), user=ALICE, group=BOB) as holder:
        result = run_as(server, ALICE, "scan", holder.selector, *BRIEFLY)
        assert "right to ptrace" in result.stdout and referenced_bytes(holder.pid) > 24 * MIB


@needs_root
def test_a_user_has_one_scan_at_a_time(server):
    tierctl = shutil.copy(TIERCTL, server.directory)
    with Holder(32, program=holder_named(server, "holder"), user=ALICE, group=ALICE) as holder, \
            subprocess.Popen([tierctl, "scan", holder.selector, "--observe", "10m"], user=ALICE,
                             group=ALICE, env=server.env) as running:
        try:
            wait_for(lambda: referenced_bytes(holder.pid) < 8 * MIB, "the scan to start")
            assert "running already" in run_as(server, ALICE, "scan", holder.selector).stderr
            assert scan_one(server, holder.selector, observe="0.2s")["memory_bytes"] > 32 * MIB
        finally:
            running.kill()
        wait_for(lambda: run_as(server, ALICE, "scan", holder.selector, *BRIEFLY).returncode == 0,
                 "the next scan to be let in")


def test_the_server_stops_during_a_scan(server, client):
    with Holder() as holder:
        updates = client.Scan(selectors=[{"pid": holder.pid}], observe_seconds=600)
        next(updates)
        server.stop()
        assert failure_of(list, updates) == grpc.StatusCode.UNAVAILABLE


def test_bad_input(server, client):
    with Holder() as holder:
        for words in (["--observe", "0"], ["--observe", "soon"], ["--observe", "2h"], ["redis"],
                      ["pid=x"], ["comm=x", "user=0"], ["--kids"]):
            assert server.run("scan", holder.selector, *words).returncode == 2, words
        assert server.run("scan", "comm=x", "--children").returncode == 2
        absent = unique_name(server)
        for selector in "pid=4194304", f"comm={absent}", f"unit={absent}", f"cgroup=/{absent}":
            result = server.run("scan", holder.selector, selector)
            assert result.returncode == 1 and "matches no process" in result.stderr
        own = {"pid": holder.pid}
        for request in ({"selectors": [own], "observe_seconds": math.nan},
                        {"selectors": [own], "observe_seconds": -1},
                        {"selectors": [own], "observe_seconds": math.inf},
                        {"selectors": [{}]}, {"selectors": [own] * 65}):
            assert failure_of(list, client.Scan(**request)) == grpc.StatusCode.INVALID_ARGUMENT
