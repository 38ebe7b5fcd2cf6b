"""Starting, reloading, crashing, and what is kept on disk."""
import contextlib
import itertools
import random
import resource
import signal
import sqlite3
import subprocess
import threading
import time

import pytest

from harness import Server, wait_for
from harness.holder import Holder


def refused_start(command):
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 1 and result.stderr.count("\n") == 1, result.stderr
    return result.stderr


def alter_database(server, sql):
    with contextlib.closing(sqlite3.connect(server.state / "tierd.db")) as database:
        database.executescript(sql)


def test_a_second_server_changes_nothing(server):
    other = server.directory / "other"
    before = sorted(server.directory.iterdir())
    assert "already listening" in refused_start([*server.command, "--state-dir", other])
    assert "already using the state" in refused_start([*server.command, "--socket", other])
    assert "not a socket" in refused_start([*server.command, "--socket", server.config])
    assert sorted(server.directory.iterdir()) == before
    server.ctl("status")


def test_a_bad_configuration_names_its_line():
    server = Server("[planner]\n\nmigration-rate = fast\n")
    assert f"{server.config}:3: migration-rate must be" in refused_start(server.command)
    assert not server.state.exists()


def test_reload(server):
    def classes():
        return {entry["name"]: entry for entry in server.json("classes")["classes"]}

    server.configure("[class gold]\npriority = 900\n[rule]\nunit = db\nclass = gold")
    server.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "gold" in classes(), "the reload")
    assert server.json("get-qos", "unit=db.service")["origin"] == "config"
    assert "change it there" in server.run("clear-qos", "unit=db").stderr

    server.configure("[class gold]\npriority = 1\nweigth = 2")
    server.process.send_signal(signal.SIGHUP)
    wait_for(lambda: ":3: unknown setting 'weigth'" in server.ctl("status"), "the warning")
    assert classes()["gold"]["priority"] == 900

    server.configure("")
    server.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "gold" not in classes(), "the reload")
    assert not server.json("get-qos")["assignments"] and not server.json("status")["warnings"]


def test_acknowledged_changes_survive_200_kills(server):
    chance, numbers = random.Random(1), itertools.count(1)
    acknowledged = {}

    def keep_setting(writer):
        """Each change raises one selector's limit."""
        for number in numbers:
            name = f"comm={writer}{number % 20}"
            if server.run("set-qos", name, "gold", f"fast-max={number}").returncode:
                return
            acknowledged[name] = number

    server.ctl("define-class", "gold", "weight=9", "fast-max=0")
    server.configure("[sources]\ntimer = off")  # it starts sooner
    for _ in range(200):
        writers = [threading.Thread(target=keep_setting, args=name) for name in "ab"]
        for writer in writers:
            writer.start()
        time.sleep(chance.uniform(0, 0.05))
        server.kill()
        for writer in writers:
            writer.join()
        server.start()
        stored = {entry["name"]: entry["limits"]["fast_max_bytes"]
                  for entry in server.json("get-qos")["assignments"]}
        assert all(stored[name] >= number for name, number in acknowledged.items())
    gold = next(entry for entry in server.json("classes")["classes"] if entry["name"] == "gold")
    assert acknowledged and (gold["weight"], gold["limits"]["fast_max_bytes"]) == (9, 0)


@pytest.mark.parametrize("change, kept", [
    ("start_time = start_time", True), ("start_time = start_time - 1", False),
    ("boot_id = 'an earlier boot'", False)])
def test_a_reused_pid_inherits_nothing(server, change, kept):
    with Holder() as holder:
        server.ctl("set-qos", holder.selector, "background")
        server.kill()
        alter_database(server, f"UPDATE assignments SET {change}")
        server.start()
        assert bool(server.workload(holder.pid)) == kept


@pytest.mark.parametrize("damage, message", [
    ("PRAGMA user_version = 999", "newer tierd"), ("PRAGMA application_id = 1", "not tierd's"),
    (None, "move it away")])
def test_an_unusable_database_is_left_alone(server, damage, message):
    server.stop()
    path = server.state / "tierd.db"
    if damage:
        alter_database(server, damage)
    else:
        path.write_bytes(path.read_bytes()[:4096] + b"\xff" * 20000)
    before = path.read_bytes()
    assert message in refused_start(server.command)
    assert path.read_bytes() == before


def test_a_full_disk_refuses_changes_and_nothing_else(server):
    unlimited = resource.RLIM_INFINITY
    with Holder() as holder:
        server.ctl("set-qos", holder.selector, "background")
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (1024, unlimited))
        assert "nothing was changed" in server.run("set-qos", holder.selector, "standard").stderr
        assert server.workload(holder.pid)["class"] == "background"
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        server.ctl("set-qos", holder.selector, "standard")


def test_history_is_bounded():
    with Server("[history]\nmax-rows = 5") as server:
        for number in range(12):
            server.ctl("set-qos", f"comm=name{number}", "standard")
        assert sorted(entry["assignment"] for entry in server.json("history")["entries"]) == sorted(
            f"comm=name{number}" for number in range(7, 12))
