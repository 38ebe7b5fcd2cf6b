"""The record of changes, events that resume, pauses on disk, and backups."""
import itertools
import json
import os
import random
import shutil
import threading

import grpc
import pytest

from harness import BUILD, MIB, Server, wait_for
from harness.holder import Holder
from harness.stock_client import StockClient, failure_of
from ops.support import QUICK_ROUNDS, changes, error_of, reload
from ops.test_stored import server_with_database

Code = grpc.StatusCode
# A killed server is soon back.
RECONNECT = [(f"grpc.{which}_reconnect_backoff_ms", 100) for which in ("initial", "max")]


def entries_of(batches):
    return (entry for batch in batches for entry in batch.entries)


def assignments_of(client):
    return {each.name: each.limits.fast_max_bytes
            for part in client.Export() for each in part.assignments}


def test_who_changed_what(server):
    server.ctl("define-class", "gold", "weight=2.125")
    server.ctl("set-qos", "unit=db", "gold", "fast-max=1234567")
    server.ctl("set-qos", "unit=db", "standard", "max-slowdown=1.2345%")
    server.ctl("clear-qos", "unit=db")
    server.ctl("delete-class", "gold")
    reload(server, "[class file]\npriority = 7\n[rule]\nunit = web\nclass = file")
    reload(server, "[class file]\npriority = 8")
    changes(server)
    server.kill()
    entries = changes(server.start())
    assert [entry["event"] for entry in entries] == [
        "class-defined", "set", "set", "cleared", "class-deleted",
        "reloaded", "class-defined", "set", "reloaded", "class-defined", "cleared"]
    made = [entry["change"] for entry in entries]
    assert all(change["caller"] == {"uid": os.getuid(), "subject": ""} for change in made)
    assert made[0]["class_after"] == made[4]["class_before"] and not made[4]["class_after"]
    assert made[0]["class_after"]["weight"] == 2.125 and not made[1]["assignment_before"]
    assert made[2]["assignment_before"]["limits"]["fast_max_bytes"] == 1234567
    assert made[2]["assignment_after"]["limits"]["max_slowdown"] == 0.012345
    assert [made[9][f"class_{when}"]["priority"] for when in ("before", "after")] == [7, 8]


def test_samples_never_push_changes_out(stack):
    server = stack.enter_context(Server(QUICK_ROUNDS + "[history]\nmax-rows = 5"))
    client = StockClient(server)
    start = next(client.Export()).sequence
    server.ctl("set-qos", "comm=crowding", "standard")
    program = shutil.copy(BUILD / "tests" / "holder", server.directory / "crowding")
    for _ in range(6):
        stack.enter_context(Holder(1, program=program))
    wait_for(lambda: len(server.json("status")["workloads"]) == 6, "all six")
    wait_for(lambda: "managed" not in server.ctl("history", "--processes"),
             "samples to fill the history")
    assert len(server.json("history")["entries"]) == 6 and len(changes(server)) == 1

    assert next(entries_of(client.Watch(resume_after=start, changes_only=True))).event == "set"
    assert failure_of(next, client.Watch(resume_after=start)) == Code.OUT_OF_RANGE
    assert error_of(server, "events", "--after", 1 << 60)["code"] == "out-of-range"
    assert json.loads(server.ctl("events", "--after=0", "--count=1", "--json"))["event"] == "set"


def test_a_slow_watcher_that_resumes_misses_nothing(state_in_memory, server, client):
    batches = client.Watch(resume_after=next(client.Export()).sequence)
    assert not next(batches).entries
    names = [f"/{turn}/{n:04}" for turn in range(3) for n in range(900)]
    for first in range(0, len(names), 900):
        client.Apply(assignments=[{"selector": {"cgroup": name}, "class_name": "standard"}
                                  for name in names[first:first + 900]])
    seen = list(itertools.islice(entries_of(batches), len(names)))
    client.ClearQos(selector={"cgroup": names[0]})
    assert [entry.change.assignment_after.selector.cgroup for entry in seen] == names
    assert next(entries_of(batches)).event == "cleared"


def test_processes_that_end_meanwhile_are_released(server, stack):
    program = shutil.copy(BUILD / "tests" / "holder", server.directory / "passing")
    survivor = stack.enter_context(Holder(1, program=program))
    with Holder(1) as by_pid, Holder(1, program=program) as by_rule:
        server.ctl("set-qos", by_pid.selector, "standard")
        server.ctl("set-qos", "comm=passing", "standard")
        wait_for(lambda: server.ctl("history", "--processes").count("managed") == 3,
                 "all three")
        server.ctl("pause", by_pid.selector)
        last = server.json("export", "--sequence")["sequence"]
        server.kill()
    server.start()
    wait_for(lambda: server.workload(survivor.pid) and not server.json("pauses")["pauses"],
             "the take-over")
    server.stop()
    later = [(entry["event"], entry["pid"]) for entry in server.start().json("history")["entries"]
             if entry["sequence"] > last and entry["event"] in ("released", "expired")]
    assert sorted(later) == sorted([("expired", by_pid.pid), ("released", by_pid.pid),
                                    ("released", by_rule.pid)])


class Writer:
    """Each step gives a new number, as fast-max, to one assignment or to all of a set."""

    SET = [f"comm=member{n}" for n in range(20)]

    def __init__(self, client, seed):
        self.client, self.chance = client, random.Random(seed)
        self.numbers, self.acknowledged = itertools.count(1), []

    def step(self):
        number = next(self.numbers)
        names = self.SET if self.chance.random() < 0.3 else [f"comm=lone{number % 50}"]
        items = [dict(selector={"comm": name[5:]}, class_name="standard",
                      limits={"fast_max_bytes": number}) for name in names]
        if len(items) > 1:
            self.client.Apply(assignments=items, owner="writer")
        else:
            self.client.SetQos(**items[0])
        self.acknowledged += [(name, number) for name in names]

    def until_refused(self):
        try:
            while True:
                self.step()
        except grpc.RpcError:
            return


def value_of(entry):
    return entry.assignment, entry.change.assignment_after.limits.fast_max_bytes


@pytest.mark.parametrize("steps", [100, pytest.param(1000, marks=pytest.mark.long)])
def test_acknowledged_changes_outlast_kills(server, steps):
    def follow():
        nonlocal resume_after
        try:
            for batch in client.Watch(resume_after=resume_after):
                watched.extend(batch.entries)
                resume_after = batch.sequence
        except grpc.RpcError as failure:
            failures.add(failure.code())

    client = StockClient(server)
    resume_after, watched, failures = next(client.Export()).sequence, [], set()
    writer, chance, kills = Writer(client, seed=1), random.Random(2), 0
    while len({number for _, number in writer.acknowledged}) < steps:
        threads = [threading.Thread(target=each) for each in (writer.until_refused, follow)]
        goal = len(writer.acknowledged) + chance.randrange(1, 150)
        for thread in threads:
            thread.start()
        wait_for(lambda: len(writer.acknowledged) >= goal, "changes", 60,
                 chance.uniform(1e-4, 5e-3))
        server.kill()
        kills += 1
        for thread in threads:
            thread.join()
        client.channel.close()
        server.start()
        client.channel = grpc.insecure_channel(f"unix:{server.socket}", RECONNECT)
        grpc.channel_ready_future(client.channel).result(60)
        state = assignments_of(client)
        assert len({state.get(name) for name in Writer.SET}) == 1, "half an apply"
        assert all(state[name] >= number for name, number in writer.acknowledged)

    stored = server.json("history", "--last", 1 << 30)["entries"][::-1]
    behind = len(stored) - len(watched)
    watched.extend(itertools.islice(entries_of(client.Watch(resume_after=resume_after)), behind))
    print(f"{kills} kills, {len(writer.acknowledged)} acknowledged of {len(stored)} entries")
    assert [entry.sequence for entry in watched] == [entry["sequence"] for entry in stored]
    values = list(map(value_of, watched))
    assert len(set(values)) == len(values) and set(values) >= set(writer.acknowledged)
    assert dict(values) == state and Code.OUT_OF_RANGE not in failures


def test_a_backup_under_load(server, client, tmp_path):
    server.ctl("define-class", "gold", "max-slowdown=2%")
    client.Apply(assignments=[{"selector": {"unit": f"u{n}"}, "class_name": "gold"}
                              for n in range(2000)], owner="fleet")
    server.ctl("drain", "unit=u1", "--no-wait")
    writer = Writer(client, seed=3)
    load = threading.Thread(target=writer.until_refused)
    load.start()
    wait_for(lambda: len(writer.acknowledged) > 100, "the load")
    acknowledged = list(writer.acknowledged)
    backup = tmp_path / "backup"
    assert server.json("backup", backup)["size_bytes"] == backup.stat().st_size > MIB // 2
    assert backup.stat().st_mode & 0o077 == 0
    wait_for(lambda: len(writer.acknowledged) > len(acknowledged) + 100, "more load")
    server.stop()
    load.join()

    offline = Server()
    offline.state.mkdir()
    shutil.copy(backup, offline.state / "tierd.db")
    with offline, Server() as online:
        online.ctl("set-qos", "unit=stale", "standard")
        assert online.json("restore", backup, "--dry-run")["removed"] == 1
        assert len(online.json("export")["assignments"]) == 1
        online.ctl("restore", backup)
        assert online.ctl("export") == offline.ctl("export")
        assert online.json("pauses")["pauses"] == offline.json("pauses")["pauses"] != []

        # It is the original as of the last change that it holds.
        last = changes(offline)[-1]["sequence"]
        then = {entry["assignment"]: entry["change"]["assignment_after"]
                for entry in changes(server.start())
                if entry["sequence"] <= last and entry["event"] == "set"}
        assert {each["name"]: each["etag"] for each in online.json("get-qos")["assignments"]} == {
            name: each["etag"] for name, each in then.items()}
        assert all(then[name]["limits"]["fast_max_bytes"] >= number
                   for name, number in acknowledged)
        assert error_of(offline, "events", "--after", last + 1)["code"] == "out-of-range"

        server.ctl("backup", backup)
        online.ctl("restore", backup)
        assert online.ctl("export") == server.ctl("export")
        whole = backup.read_bytes()
        for damaged in b"", b"{}", whole[:len(whole) // 2], whole[:8192] + whole[12288:]:
            backup.write_bytes(damaged)
            assert error_of(online, "restore", backup)["code"] == "invalid-argument"
        assert online.ctl("export") == server.ctl("export")


def test_a_backup_of_the_first_format_is_restored(server):
    old = server_with_database(1)
    server.ctl("restore", old.state / "tierd.db")
    with old:
        assert server.json("export") == old.json("export") and old.json("export")["classes"]


def test_pauses_hold_across_a_restart(server):
    def codes():
        return [each["code"] for each in server.json("status")["coded_warnings"]]

    with Holder() as holder:
        assert error_of(server, "pause", holder.selector)["code"] == "not-found"
        server.ctl("set-qos", holder.selector, "standard")
        server.ctl("pause", "--reason", "slow queries")
        server.ctl("pause")
        assert server.json("drain", holder.selector)["state"] == "done"
        before = server.json("pauses")["pauses"]
        assert [(each["name"], each["drain"], each["reason"]) for each in before] == [
            ("host", False, "slow queries"), (holder.selector, True, "")]
        server.kill()
        assert server.start().json("pauses")["pauses"] == before and "paused" in codes()
        assert server.json("resume")["pauses"] == before[1:]
        server.ctl("resume", "--all")
        server.kill()
        assert not server.start().json("pauses")["pauses"] and "paused" not in codes()
    assert [entry["event"] for entry in changes(server)][1:5] == [
        "paused", "draining", "resumed", "resumed"]


def test_a_pause_works_on_a_full_disk():
    server = server_with_database(3)
    server.command = ["prlimit", "--fsize=4096", *server.command]
    with server:
        assert "only until tierd is restarted" in error_of(server, "pause")["message"]
        assert server.json("pauses")["pauses"][0]["name"] == "host"
