"""The limits in docs/security.md on what clients may have, from just inside and just beyond."""
import contextlib
import ctypes
import mmap
import os
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import grpc
import pytest

from harness import MIB, Server, wait_for
from harness.caller import Caller, connected_by_child, request
from harness.holder import Holder
from harness.limits import (A_WHILE, ANOTHER, NOBODY, as_user, holder_of, need_descriptors,
                            needs_root, require_sampling, stalled)
from harness.programs import started
from harness.stock_client import failure_of

Code = grpc.StatusCode
QUICK = "[planner]\ninterval = 100ms\n"
MAP_NORESERVE = 0x4000
# Touches every other page, and prints the address.
CHEQUERED = """
import ctypes, mmap
memory = mmap.mmap(-1, 17000 * 8192, mmap.MAP_PRIVATE)
memory.madvise(mmap.MADV_NOHUGEPAGE)
memory[::8192] = b"x" * 17000
print(ctypes.addressof(ctypes.c_char.from_buffer(memory)), flush=True)
input()
"""


def address_of(memory):
    return ctypes.addressof(ctypes.c_char.from_buffer(memory))


def pages_of(caller, method, **fields):
    pages = [caller.ask(method, **fields)]
    while pages[-1].next_page_token:
        pages.append(caller.ask(method, page_token=pages[-1].next_page_token, **fields))
    return pages


@contextlib.contextmanager
def sleepers(count, uid):
    """The pids of so many processes of that user."""
    script = f"for n in $(seq {count}); do sleep 600 & echo $!; done; trap '' TERM; wait"
    with subprocess.Popen(["sh", "-c", script], stdout=subprocess.PIPE, start_new_session=True,
                          **as_user(uid)) as shell:
        try:
            yield [int(shell.stdout.readline()) for _ in range(count)]
        finally:
            os.killpg(shell.pid, signal.SIGTERM)


@pytest.mark.long
@needs_root
def test_a_user_s_assignments_and_the_pages_that_list_them(state_in_memory, stack):
    def assign(caller, pid):
        return caller.code("SetQos", selector={"pid": pid}, class_name="background")

    need_descriptors(8192)
    *pids, further = stack.enter_context(sleepers(1025, NOBODY))
    server = stack.enter_context(Server("[sources]\ntimer = off"))
    user, other = (stack.enter_context(Caller.of(server, uid)) for uid in (NOBODY, ANOTHER))
    calls = [user.start("SetQos", selector={"pid": pid}, class_name="background") for pid in pids]
    assert {user.outcome(call) for call in calls} == {Code.OK}
    assert assign(user, further) == Code.RESOURCE_EXHAUSTED
    assert assign(user, pids[0]) == Code.OK
    assert assign(other, stack.enter_context(sleepers(1, ANOTHER))[0]) == Code.OK

    for method, field in ("ListQos", "assignments"), ("GetStatus", "workloads"):
        assert [len(getattr(page, field))
                for page in pages_of(user, method, page_size=1001)] == [1000, 24]
    history = user.ask("GetHistory", page_size=1001)
    assert len(history.entries) == 1000 and history.next_page_token

    user.ask("ClearQos", selector={"pid": pids[0]})
    assert assign(user, further) == Code.OK


@pytest.mark.long
def test_assignments_in_all(state_in_memory, server, client):
    def assign(name):
        return client.SetQos(selector={"comm": name}, class_name="standard")

    assign("first")
    server.stop()
    with contextlib.closing(sqlite3.connect(next(server.state.glob("*.db")))) as database, database:
        cursor = database.execute("SELECT * FROM assignments")
        row = dict(zip((column[0] for column in cursor.description), cursor.fetchone()))
        row.pop("id", None)
        database.executemany(
            f"INSERT INTO assignments ({', '.join(row)}) VALUES (:{', :'.join(row)})",
            ({**row, "value": f"name{number}"} for number in range(16382)))
    server.start()
    with Caller.of(server, os.geteuid()) as admin:
        assert [admin.code("SetQos", selector={"comm": name}, class_name="background")
                for name in ("last", "further", "first")] == [
                    Code.OK, Code.RESOURCE_EXHAUSTED, Code.OK]
        admin.ask("ClearQos", selector={"comm": "first"})
        admin.ask("SetQos", selector={"comm": "further"}, class_name="background")


@pytest.mark.long
def test_a_page_of_large_workloads(server, stack):
    summary = {"types": [{"name": "x" * 120}] * 256}
    shims = [stack.enter_context(connected_by_child(server)) for _ in range(70)]
    for _, connection in shims:
        Caller(connection).attach(summary=summary)
    admin = stack.enter_context(Caller.of(server, os.geteuid()))
    wait_for(lambda: sum(workload.shim.reports for page in pages_of(admin, "GetStatus")
                         for workload in page.workloads) == len(shims), "the reports")
    pages = pages_of(admin, "GetStatus")
    sizes = [page.ByteSize() for page in pages]
    assert sum(sizes) > 2 * MIB and all(MIB < size < 2 * MIB for size in sizes[:-1])
    assert [workload.pid for page in pages for workload in page.workloads] == sorted(
        child.pid for child, _ in shims)


def test_regions_of_a_heat_map(client):
    def regions(most):
        return client.GetHeatmap(selector={"pid": process.pid}, max_regions=most).regions

    def bytes_of(found):
        return sum(region.fast_bytes for region in found)

    with started(sys.executable, "-c", CHEQUERED) as (process, _):
        client.SetQos(selector={"pid": process.pid}, class_name="standard")
        wait_for(lambda: bytes_of(regions(1)) > 17000 * 4096, "a survey")
        assert [len(regions(most)) for most in (16383, 16384, 16385, 2**32 - 1)] == [
            16383, 16384, 16384, 16384]
        wait_for(lambda: bytes_of(regions(16385)) == bytes_of(regions(1)), "nothing to be left out")


def test_classes(state_in_memory, client):
    """The built-in ones are not counted."""
    for number in range(256):
        client.DefineClass(qos_class={"name": f"class{number}"})
    assert failure_of(client.DefineClass, qos_class={"name": "gold"}) == Code.RESOURCE_EXHAUSTED
    assert client.DefineClass(qos_class={"name": "class0", "priority": 7}).priority == 7
    client.DeleteClass(name="class0")
    client.DefineClass(qos_class={"name": "gold"})


def test_a_selector_s_value(client):
    longest = "/" + "x" * 509
    assert client.SetQos(selector={"cgroup": longest},
                         class_name="standard").selector.cgroup == longest
    for kind in "cgroup", "comm", "unit", "pod":
        for value in longest + "x", "é" * 255 + "x":
            assert failure_of(client.SetQos, selector={kind: value},
                              class_name="standard") == Code.INVALID_ARGUMENT
    assert len(client.ListQos().assignments) == 1


def assert_room_for(caller, count, method, **fields):
    calls = [caller.start(method, **fields) for _ in range(count)]
    caller.until(lambda: all(call.begun for call in calls))
    assert not any(call.code for call in calls)
    assert caller.code(method, **fields) == Code.RESOURCE_EXHAUSTED


@needs_root
def test_event_streams(server, stack):
    *users, ninth = (stack.enter_context(Caller.of(server, NOBODY - n)) for n in range(9))
    for user in users:
        assert_room_for(user, 16, "Watch")
    assert_room_for(ninth, 0, "Watch")
    users[0].cancel(users[0].calls[1])
    wait_for(lambda: ninth.code("Watch") == Code.OK, "the place")
    assert_room_for(stack.enter_context(Caller.of(server, 0)), 256 - 128, "Watch")


@pytest.mark.parametrize("changes", [512, 515])
def test_events_waiting_for_a_stream(state_in_memory, server, client, changes):
    with Caller.of(server, os.geteuid(), window=0) as watcher:
        # The first batch is empty, and until it has been read all events wait.
        stream = watcher.start("Watch")
        watcher.until(lambda: stream.begun)
        for number in range(changes):
            client.SetQos(selector={"comm": f"name{number}"}, class_name="standard")
        watcher.admit(stream)
        [batch] = watcher.until(lambda: stream.replies[1:2])
    assert [entry.assignment for entry in batch.entries] == [f"comm=name{n}" for n in range(512)]
    assert batch.missed == changes - 512


@needs_root
def test_recordings(stack):
    def owner(uid):
        selector = {"pid": stack.enter_context(holder_of(server, uid)).pid}
        caller = stack.enter_context(Caller.of(server, uid))
        caller.ask("SetQos", selector=selector, class_name="standard")
        wait_for(lambda: caller.ask("GetStatus").workloads[0].sources, "sampling", interval=0.02)
        return caller, selector

    require_sampling(server := stack.enter_context(Server(QUICK)))
    *owners, (ninth, own) = (owner(NOBODY - number) for number in range(9))
    for user, selector in owners:
        assert_room_for(user, 4, "Record", selector=selector)
    for caller in ninth, stack.enter_context(Caller.of(server, 0)):
        assert_room_for(caller, 0, "Record", selector=own)
    user.socket.close()
    wait_for(lambda: ninth.code("Record", selector=own) == Code.OK, "the place")


@pytest.mark.long
def test_samples_waiting_for_a_recording(stack):
    def samples():
        return server.workload(holder.pid)["samples"]

    require_sampling(server := stack.enter_context(Server(QUICK + "[sources]\noverhead = 50%")))
    holder = stack.enter_context(Holder(64, "threads"))
    server.ctl("set-qos", holder.selector, "latency-sensitive")
    holder.process.stdin.write(b"\n")
    wait_for(samples, "samples", 60)
    recorder = stack.enter_context(Caller.of(server, os.geteuid(), window=0))
    stream = recorder.start("Record", selector={"pid": holder.pid})
    recorder.until(lambda: stream.begun)
    before = samples()
    wait_for(lambda: samples() > before + 155000, "more samples than may wait", 900, 1)
    recorder.admit(stream)
    full, following = recorder.until(lambda: len(stream.replies) > 2 and stream.replies[1:3])
    assert len(full.addresses) == 150000 and 5000 <= full.lost_samples <= samples() - 150000
    assert not following.lost_samples


def shim_status(caller, reports):
    return wait_for(lambda: next((workload.shim for workload in caller.ask("GetStatus").workloads
                                  if workload.shim.reports == reports), None), "the report", 60)


def test_a_shim_has_one_report_in_hand(server):
    """One that names unknown memory stays in hand until the mappings have been read again."""
    large = request("Attach", report={"summary": {"warnings": ["x" * (MIB // 2)]}})
    with Caller.of(server, os.geteuid()) as shim, Caller.of(server, os.geteuid()) as admin:
        stream = shim.attach()
        shim.until(lambda: stream.replies)
        with stalled(server, "tierd-pages"):
            shim.write(stream, request("Attach", report={"ranges": [
                {"start": 4096, "length": 4096}]}))
            shim_status(admin, 2)
            sent = 0
            while room := shim.room(stream):
                shim.write(stream, large[sent:sent + room])
                assert (sent := sent + room) < len(large)
                shim.listen(A_WHILE)
            assert admin.ask("GetStatus").workloads[0].shim.reports == 2
        shim.write(stream, large[sent:])
        assert shim_status(admin, 3).rejected_ranges == 1


def test_the_ranges_of_a_report():
    def rejected(pages):
        """Of a report that covers so many."""
        whole, rest = divmod(pages * 4096, len(memory))
        before = shim_status(shim, len(sent)).rejected_ranges
        sent.append(pages)
        shim.write(stream, request("Attach", report={"ranges": [
            {"start": address_of(memory), "length": length, "temperature": 1}
            for length in [len(memory)] * whole + [rest]]}))
        # This one is taken only when that has been dealt with.
        sent.append(0)
        shim.write(stream, request("Attach", report={}))
        return shim_status(shim, len(sent)).rejected_ranges - before

    sizes = [Path(path).read_text().split("MemTotal:")[1].split()[0]
             for path in Path("/sys/devices/system/node").glob("node*/meminfo")]
    if len(sizes) != 1 or len(Path("/proc/swaps").read_text().splitlines()) > 1:
        pytest.skip("what counts as the host's memory is plain only with one node and no swap")
    most = 4 * (int(sizes[0]) // 4)
    with Server(QUICK) as server, Caller.of(server, os.geteuid()) as shim, \
            mmap.mmap(-1, 256 * MIB, mmap.MAP_PRIVATE | MAP_NORESERVE) as memory:
        stream, sent = shim.attach(), [0]
        assert [rejected(pages) for pages in (most, most + 1, most)] == [0, 1, 0]


@pytest.mark.parametrize("excess", [0, 1])
def test_a_shim_s_summary(server, excess):
    heaps, types, warnings = ([f"name{n}" for n in range(most)] for most in (16, 256, 8))
    more = ["more"] * excess
    with Caller.of(server, os.geteuid()) as shim:
        shim.attach(summary={"heaps": [{"name": name} for name in heaps + more],
                             "types": [{"name": name} for name in types + more],
                             "warnings": warnings + more})
        kept = shim_status(shim, 1).summary
    assert [heap.name for heap in kept.heaps] == heaps and list(kept.warnings) == warnings
    assert [each.name for each in kept.types] == types
