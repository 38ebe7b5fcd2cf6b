"""Whatever a process or a class is called, the name stays text."""
import contextlib
import csv
import io
import itertools
import json
import os
import re
import subprocess
import threading

import pytest

from harness import BUILD, TIERCTL, Server, wait_for
from harness.holder import Holder
from ops import prometheus
from ops.page import Page
from ops.support import METRICS, QUICK_ROUNDS, scrape
from ops.terminal import Screen, on_terminal

# Each name, and how it is shown.
NAMES = {b"<script>a()": "<script>a()", b"'><img src=x>": "'><img src=x>",
         b'a",b="\\': 'a",b="\\', b"'); DROP--": "'); DROP--", b"=1+1": "=1+1",
         b"\x1b]0;x\x07\x1b[2J": r"\x1b]0;x\x07\x1b[2J", b"\xff\xc0(": r"\xff\xc0(",
         b"a\nb\tc%s%n": r"a\x0ab\x09c%s%n"}
SHOWN = set(NAMES.values())
# On two workers at once, each server's rules would also match the other's processes.
pytestmark = pytest.mark.xdist_group("names")


def assert_is_plain(text):
    assert not re.search(r"[\x00-\x09\x0b\x0c\x0e-\x1f\x7f-\x9f]", text), text


@pytest.fixture(scope="module")
def server():
    with Server(QUICK_ROUNDS + METRICS) as running, contextlib.ExitStack() as stack:
        for name in map(os.fsdecode, NAMES):
            (running.directory / name).symlink_to(BUILD / "tests" / "holder")
            holder = stack.enter_context(Holder(1, program=running.directory / name))
            if running.run("set-qos", f"comm={name}", "standard").returncode:
                running.ctl("set-qos", holder.selector, "standard")
        wait_for(lambda: sum(entry["event"] == "placement" for entry in
                             running.json("history")["entries"]) >= len(NAMES), "them all")
        yield running


def test_tables(server):
    for command in ["status"], ["history"], ["get-qos"], ["top", "--count", "1"]:
        text = on_terminal(server, *command, columns=200)
        assert_is_plain(text)
        assert all(name[:15] in text for name in SHOWN if command != ["get-qos"])
    for workload in server.json("status")["workloads"]:
        assert_is_plain(server.ctl("explain", f"pid={workload['pid']}"))
    with Screen(server, "top", columns=160, rows=30) as screen:
        screen.until("the names", lambda text: all(name[:15] in text for name in SHOWN))


def test_json_and_the_database(server):
    server.stop()
    server.start()
    wait_for(lambda: {w["comm"] for w in server.json("status")["workloads"]} == SHOWN, "them all")
    assert {entry["comm"] for entry in server.json("history")["entries"]} >= SHOWN
    found = server.json("history", "comm='); DROP--")["entries"]
    assert {entry["assignment"] for entry in found} == {"comm='); DROP--"}
    assert not server.json("history", "comm=' OR ''='")["entries"]


def test_csv(server):
    assert_is_plain(text := server.ctl("history", "--csv"))
    heading, *rows = csv.reader(io.StringIO(text), strict=True)
    assert {len(row) for row in rows} == {len(heading)}
    assert {row[heading.index("comm")] for row in rows} >= SHOWN - {"=1+1"} | {"'=1+1"}
    assert not [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]


def test_html(server):
    page = Page(server.ctl("report", "--duration", "100ms", "--processes"))
    page.assert_is_inert()
    assert set(page.texts) >= SHOWN


def test_metrics(server):
    assert_is_plain(text := scrape(server))
    prometheus.promtool("check", "metrics", input=text)
    labels = re.findall(r'^tierd_group_processes\{class="standard",assignment=(".*")\} 1$', text,
                        re.MULTILINE)
    assert set(map(json.loads, labels)) == {"pid"} | {
        f"comm={name}" for name in SHOWN if "xff" not in name}


def test_events(server):
    with subprocess.Popen([TIERCTL, "events", "--count", "20"], env=server.env, text=True,
                          stdout=subprocess.PIPE) as watcher:
        lines = []
        (reader := threading.Thread(target=lambda: lines.extend(watcher.stdout))).start()
        sizes = (f"fast-max={size}G" for size in itertools.count(1))
        while watcher.poll() is None:
            server.ctl("set-qos", "comm=\x1b[2J\n", "standard", next(sizes))
        reader.join()
    assert_is_plain("".join(lines))
    assert len(lines) == 20 and r"comm=\x1b[2J\x0a" in "".join(lines)


@pytest.mark.parametrize("name", NAMES)
def test_a_class_cannot_have_such_a_name(server, name):
    for result in (server.run("define-class", os.fsdecode(name)),
                   server.run("set-qos", "comm=x", os.fsdecode(name))):
        assert result.returncode and result.stderr.count("\n") == 1
        assert_is_plain(result.stderr)
    assert len(server.json("classes")["classes"]) == 3


def test_the_log():
    for name in NAMES:
        refusing = Server()
        refusing.config.write_bytes(b"[class " + name + b"]\nweight = 2\n" +
                                    refusing.config.read_bytes())
        result = subprocess.run(refusing.command, capture_output=True, text=True, timeout=60)
        assert result.returncode == 1 and result.stderr.count("\n") == 1
        assert_is_plain(result.stderr)
