"""Files that a release wrote must go on opening, and meaning the same."""
import contextlib
import shutil
import sqlite3

import pytest

from harness import MIB, Server, wait_for
from harness.traces import PAGE, replay
from ops.support import STORED

FORMATS = 1, 2, 3, 4


def limits(fast_min=None, fast_max=None, max_slowdown=None, policy=""):
    return dict(fast_min_bytes=fast_min, fast_max_bytes=fast_max, max_slowdown=max_slowdown,
                policy=policy)


def assert_holds(actual, expected):
    """Later releases may add fields."""
    for key, value in expected.items():
        if isinstance(value, dict):
            assert_holds(actual[key], value)
        else:
            assert actual[key] == value, key


def by_name(entries):
    return {entry["name"]: entry for entry in entries}


def check_format_1(server):
    assert_holds(by_name(server.json("classes")["classes"]), {
        "cache": dict(priority=250, weight=2.5, tiers=["fast", "slow"], sample_interval_us=500,
                      demote_after_s=45, swap_after_s=90, window_ms=3000, promotion_target=0.04,
                      limits=limits(64 * MIB, 6144 * MIB, 0.03, "pact:cooling=0.5")),
        "sparse": dict(priority=50, weight=4, tiers=["fast", "slow", "swap"])})

    assignments = by_name(server.json("get-qos")["assignments"])
    assert_holds(assignments, {
        "unit=example-db.service": {"class": "cache", "limits": limits(512 * MIB, 5120 * MIB)},
        "cgroup=/example/batch": {"class": "background",
                                  "limits": limits(max_slowdown=0.1, policy="hotness")},
        "comm=example-worker": {"class": "sparse", "limits": limits(fast_max=0)},
        "pod=0a1b2c3d-0000-4000-8000-123456789abc": {"class": "latency-sensitive",
                                                     "limits": limits()}})
    assert "pid=3761" not in assignments, "it is from an earlier boot"

    entries = server.json("history", "--until", "2025-03-02T12:00:00Z")["entries"]
    assert [entry["event"] for entry in entries] == ["placement", "set", "managed", *["set"] * 4]
    assert_holds(entries[0], {
        "time_unix_ms": 1740837684687, "assignment": "pid=3761", "pid": 3761, "comm": "holder",
        "class": "standard", "fast_bytes": 5775360, "slow_bytes": 4096, "swap_bytes": 8192,
        "promoted_bytes": 12288, "demoted_bytes": 16384, "paged_out_bytes": 20480,
        "estimated_slowdown": 0.025})
    assert entries[1]["detail"] == "by uid 0"

    wait_for(lambda: server.json("status")["tiers"][0]["latency_ns"] == 334, "the calibration")


def check_database(server, number):
    check_format_1(server)
    expected = {1: {"cache": "auto", "sparse": "auto"},
                2: {"cache": "on", "sparse": "auto", "keeper": "off"}}[min(number, 2)]
    assert {entry["name"]: entry["drop_cache"] for entry in server.json("classes")["classes"]
            if entry["origin"] == "api"} == expected
    if number >= 3:
        assert server.json("get-qos", "comm=example-worker", "user=105")["class"] == "cache"
    assert len(server.json("history", "--changes", "--until", "2025-03-02")["entries"]) == 5
    if number >= 4:
        assert server.json("export", "--owner", "example")["assignments"] == [
            {"selector": "unit=example-web", "class": "cache", "fast-max": "none",
             "owner": "example"}]
        assert [(each["name"], each["drain"], each["reason"])
                for each in server.json("pauses")["pauses"]] == [
            ("unit=example-web.service", True, "an example")]
        [entry] = server.json("history", "unit=example-web", "--last", 1, "--changes")["entries"]
        assert entry["change"]["pause_after"]["drain"] and entry["change"]["caller"]["uid"] == 0


def server_with_database(number, crashed=False):
    """After a crash, the contents are still in the write-ahead log."""
    server = Server("[history]\nretention = 10000d\n[tiers]\nfast = 0")
    made = server.directory / "made"
    made.mkdir()
    with contextlib.closing(sqlite3.connect(made / "tierd.db")) as database:
        database.executescript((STORED / f"database-{number}.sql").read_text())
        if crashed:
            shutil.copytree(made, server.state)
    if not crashed:
        made.rename(server.state)
    return server


def format_of(server):
    with contextlib.closing(sqlite3.connect(server.state / "tierd.db")) as database:
        return database.execute("PRAGMA user_version").fetchone()[0]


@pytest.mark.parametrize("number", FORMATS)
def test_a_database(number):
    with server_with_database(number) as server:
        check_database(server, number)
        server.ctl("set-qos", "unit=example-new", "cache")
        server.ctl("set-qos", "comm=example-worker", "user=7", "background")
        server.stop()
        assert format_of(server) == FORMATS[-1], "each format needs a stored file"
        server.start()
        check_database(server, number)
        assert server.json("get-qos", "unit=example-new")["class"] == "cache"
        assert server.json("get-qos", "comm=example-worker", "user=7")["class"] == "background"
        assert server.json("define-class", "sparse", "drop-cache=off")["drop_cache"] == "off"


# 32 KiB has room for the log's index, so that it is the upgrade itself that fails.
@pytest.mark.parametrize("number, crashed, largest_file", [
    (1, False, 4096), (1, True, 4096), (1, True, 32768), (2, False, 4096), (3, False, 4096),
    (4, False, 4096)])
def test_a_database_on_a_full_disk(number, crashed, largest_file):
    server = server_with_database(number, crashed)
    unlimited = server.command
    server.command = ["prlimit", f"--fsize={largest_file}", *unlimited]
    with server:
        check_database(server, number)
        assert "cannot be written" in server.log.read_text()
        assert server.run("define-class", "refused").returncode == 1
        server.stop()
        server.command = unlimited
        server.start()
        check_database(server, number)
        server.stop()
        assert format_of(server) == FORMATS[-1]


def test_a_recording_of_format_1():
    assert_holds(replay(STORED / "recording-1.txt"), dict(
        format="recording", samples=24, lost_samples=3, footprint_bytes=1412 * PAGE,
        seconds=pytest.approx(0.600008),
        stalled_fraction=pytest.approx(24 * 1079625e-9 / 0.502188)))
