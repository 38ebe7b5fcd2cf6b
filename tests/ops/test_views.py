"""top, heatmap, history and report, in pipes and on terminals."""
import collections
import csv
import datetime
import io
import json
import re
import sqlite3
import subprocess
import sys
import time

import pytest

from harness import MIB, Server, wait_for
from harness.holder import Holder
from harness.hotset import Hotset
from ops.page import Page
from ops.support import QUICK_ROUNDS
from ops.terminal import Screen, on_terminal


@pytest.fixture(scope="module")
def scene():
    """A server, a small idle process, and a large one that reads its second half."""
    with Server(QUICK_ROUNDS) as server, Holder(4) as small, \
            Hotset(mib=128, hot=64, cold=0) as busy:
        for holder, mib in (small, 4), (busy, 128):
            server.ctl("set-qos", holder.selector, "standard")
            wait_for(lambda: server.workload(holder.pid)["fast_bytes"] >= mib * MIB, "a survey")
        yield server, small, busy


def await_samples(server, holder):
    timer = next(s for s in server.json("status")["sources"] if s["name"] == "timer")
    if "not permitted" in timer["detail"]:
        pytest.skip(timer["detail"])
    wait_for(lambda: server.workload(holder.pid)["samples"] > 1000, "samples", 90)


def pids_in(text):
    return [int(pid) for pid in re.findall(r"^pid=(\d+) \(ho", text, re.MULTILINE)]


def test_top_in_a_pipe(scene):
    server, small, busy = scene
    frame = server.ctl("top", "--interval", "100ms")
    assert pids_in(frame) == [busy.pid, small.pid] and "\x1b" not in frame
    assert "SAVED" in frame and "SLOWDOWN" in frame and "DOWN/S" in frame
    frames = server.ctl("top", small.selector, "--json", "--count", 2, "--interval", "100ms")
    assert [[workload["pid"] for workload in json.loads(line)["workloads"]]
            for line in frames.splitlines()] == [[small.pid]] * 2


@pytest.mark.parametrize("columns", [5, 40, 80])
def test_top_fits_the_terminal(scene, columns):
    server, _, busy = scene
    frame = on_terminal(server, "top", "--count", "1", "--interval", "100ms", columns=columns)
    assert max(map(len, frame.splitlines())) <= columns
    assert columns < 40 or busy.pid in pids_in(frame)


def test_top_takes_keys_and_follows_the_window(scene):
    server, small, busy = scene
    with Screen(server, "top", "--interval", "100ms") as screen:
        screen.until("both", lambda text: pids_in(text) == [busy.pid, small.pid] and "UP/S" in text)
        screen.tmux("send-keys", "ssss")
        screen.until("the new order", lambda text: "by pid" in text and
                     pids_in(text) == sorted([small.pid, busy.pid]))
        screen.tmux("send-keys", "p")
        screen.until("the processes", lambda text: f"\n  {busy.pid} hotset" in text)
        screen.tmux("resize-window", "-x", 50)
        screen.until("fewer columns", lambda text: "SAVED" in text and "CLASS" not in text)
        screen.tmux("send-keys", "q")
        screen.until("its end", lambda text: "status 0" in text and "PID" not in text)


def test_top_outlasts_a_restart(server):
    with Screen(server, "top", "--interval", "100ms") as screen:
        screen.until("a frame", lambda text: "No service is managed" in text)
        server.stop()
        screen.until("the notice", lambda text: "does not answer" in text)
        server.start()
        screen.until("fresh figures", lambda text: "q quit " in text)


def test_the_heat_map_is_bright_where_the_process_reads(scene):
    server, _, busy = scene
    await_samples(server, busy)
    recorded = server.json("heatmap", busy.selector, "--duration", "500ms", "--regions", 16)
    stalls = [(band["end"] > busy.start + 64 * MIB, cell["stall_seconds_per_second"])
              for band, cell in zip(recorded["bands"], recorded["frames"][-1]["bands"])]
    assert sum(stall for read, stall in stalls if read) > 0.8 * sum(stall for _, stall in stalls)

    rows = re.findall(r" ([0-9a-f]+) \|(.*)\| fast$",
                      server.ctl("heatmap", busy.selector, "--duration", "100ms"), re.MULTILINE)
    brightest = [int(start, 16) - busy.start for start, shades in rows if "@" in shades]
    assert len(rows) > 20 and brightest and min(brightest) > 56 * MIB


def test_the_heat_map_honours_the_terminal(scene):
    server, small, _ = scene
    arguments = "heatmap", small.selector, "--duration", "100ms"
    coloured = on_terminal(server, *arguments)
    assert "\x1b[48;5;" in coloured and "recording" in coloured
    assert not re.search(r"\x1b\[[\d;]*m", on_terminal(server, *arguments, NO_COLOR="1"))
    plain = on_terminal(server, *arguments, columns=44, TERM="dumb")
    assert "\x1b" not in plain and max(map(len, plain.splitlines())) <= 44


MAPPER = """
import mmap, sys
file = open(sys.argv[1], "w+b")
file.truncate(24 << 20)
shared, mapped = mmap.mmap(-1, 40 << 20), mmap.mmap(file.fileno(), 0)
for memory in shared, mapped:
    memory.write(b"x" * len(memory))
heap = [bytearray(b"x" * 16384) for _ in range(1024)]
print(flush=True)
sys.stdin.read()
"""


def test_the_heat_map_names_mappings(scene, tmp_path):
    server = scene[0]
    expected = {"[shared memory]": 40, r"<b>\x1b.db": 24, "[heap]": 16}

    def mib_in_table():
        rows = re.findall(r"^(\S.*?)  +([\d.]+) MiB", server.ctl("heatmap", selector), re.M)
        return collections.Counter({name: float(size) for name, size in rows})

    with subprocess.Popen([sys.executable, "-c", MAPPER, tmp_path / "<b>\x1b.db"],
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as mapper:
        mapper.stdout.readline()
        server.ctl("set-qos", selector := f"pid={mapper.pid}", "standard")
        try:
            wait_for(lambda: all(size - 1 <= mib_in_table()[name] <= size + 4
                                 for name, size in expected.items()), "a survey", 60)
            assert "[heap]" in {region["mapping"].removesuffix(" and others")
                                for region in server.json("heatmap", selector)["regions"]}
            bands = server.json("heatmap", selector, "--duration", "100ms")["bands"]
            assert {band["mapping"] for band in bands} > set(expected)
            page = Page(server.ctl("report", selector, "--duration", "100ms"))
            assert set(page.texts) > set(expected)
        finally:
            server.ctl("clear-qos", selector)


def test_heatmap_and_report_take_any_selector(scene):
    """Both processes are assigned by pid, so no assignment has these selectors."""
    server, small, busy = scene
    assert server.json("heatmap", "comm=holder")["pid"] == small.pid
    assert not server.json("status", "comm=holder")["workloads"]
    assert f"managed under {small.selector}" in server.ctl("explain", "comm=holder")
    texts = Page(server.ctl("report", "comm=hotset", "--duration", "100ms")).texts
    assert f"{busy.selector} (hotset)" in texts and f"{small.selector} (holder)" not in texts
    await_samples(server, busy)
    both = server.json("heatmap", "cgroup=/", "--processes")["heatmaps"]
    assert {each["pid"] for each in both} == {small.pid, busy.pid}
    assert server.json("heatmap", "cgroup=/")["pid"] == busy.pid


def test_report(scene, tmp_path):
    server, small, busy = scene
    await_samples(server, busy)
    path = tmp_path / "report.html"
    assert server.json("report", "--duration", "100ms", "--output", path) == {
        "path": str(path), "size_bytes": path.stat().st_size}
    assert path.stat().st_mode & 0o077 == 0
    page = Page(path.read_text())
    page.assert_is_inert()
    assert page.charts().count("Stall time") == page.charts().count("Placement") == 2
    assert "Advice" in page.charts()

    piped = Page(server.ctl("report", small.selector, "--duration", "100ms"))
    assert f"{small.selector} (holder)" in piped.texts
    assert f"{busy.selector} (hotset)" not in piped.texts and "[anonymous]" in piped.texts
    assert "Wrote tierd-report.html" in on_terminal(server, "report", "--duration", "100ms")

    before = path.read_bytes()
    assert server.run("report", "--output", path, "--socket", tmp_path / "none").returncode == 1
    assert path.read_bytes() == before


def test_history_by_time_and_workload(server):
    def names(*arguments):
        return [entry["assignment"][5:] for entry in server.json("history", *arguments)["entries"]]

    ages = {"old": 30 * 3600, "earlier": 3 * 3600, "recent": 600}
    for name in ages:
        server.ctl("set-qos", f"comm={name}", "standard")
    server.stop()
    now = int(time.time())
    with sqlite3.connect(server.state / "tierd.db") as database:
        database.executemany("UPDATE history SET time_ms = ? WHERE assignment = ?",
                             [((now - age) * 1000, f"comm={name}") for name, age in ages.items()])
    database.close()
    server.start()

    assert names("--since", "2h") == names("--last", 1) == ["recent"]
    assert names("--since", "1d", "--until", "2h") == names("comm=earlier") == ["earlier"]
    server.env["TZ"] = "EAST-9"
    moment = datetime.datetime.fromtimestamp(now - 4 * 3600, datetime.timezone.utc)
    for text in (f"{moment:%FT%T}Z", f"{moment + datetime.timedelta(hours=9):%F %R}",
                 f"{moment - datetime.timedelta(hours=5):%FT%T}.250-05:00"):
        assert names("--since", text) == ["recent", "earlier"], text

    rows = list(csv.DictReader(io.StringIO(server.ctl("history", "--csv"))))
    assert [(row["assignment"], datetime.datetime.strptime(row["time"], "%Y-%m-%dT%H:%M:%S.%f%z")
             .timestamp()) for row in rows] == [(f"comm={n}", now - age) for n, age in ages.items()]


def test_a_long_history_is_exported_whole(state_in_memory, server, client):
    for number in range(1100):
        client.SetQos(selector={"comm": str(number)}, class_name="standard")
    rows = csv.DictReader(io.StringIO(server.ctl("history", "--csv")))
    assert [row["assignment"] for row in rows] == [f"comm={number}" for number in range(1100)]
    assert len(server.json("history", "--last", 1050)["entries"]) == 1050


@pytest.mark.parametrize("arguments, status, message", [
    ("history --since yesterday", 2, "--since must be"),
    ("history --since 2025-02-30", 2, "--since must be"),
    ("history --since 1h --until 2h", 2, "earlier than"),
    ("history --csv --json", 2, "choose one"),
    ("top --sort savd", 2, "did you mean 'saved'?"),
    ("top --interval 0", 2, "--interval must be"),
    ("heatmap pid=1 --duration 1s", 1, ""),
    ("heatmap unit=absent", 1, "matches no managed process"),
    ("report --output /nonexistent/page.html", 1, "cannot write")])
def test_refusal(scene, arguments, status, message):
    result = scene[0].run(*arguments.split())
    assert (result.returncode, result.stdout) == (status, "") and message in result.stderr
