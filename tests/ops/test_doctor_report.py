"""`tierctl doctor --report`. Page faults stand in for the PMU's events."""
import json
import os
import re
import socket

import pytest

from harness import Server
from harness.programs import PAGE_FAULTS
from ops.support import METRICS


def test_a_report_shows_the_counters_and_nothing_private(tmp_path):
    with Server(PAGE_FAULTS + METRICS) as server:
        server.ctl("set-qos", "comm=secret-project", "standard")
        shown = server.ctl("doctor", "--report", path := tmp_path / "report")
    if "not permitted" in shown:
        pytest.skip("perf events are not permitted")
    text = path.read_text()
    report = json.loads(text)
    checks = {check["name"]: check["finding"] for check in report["checks"]}
    assert report["kernel"] == os.uname().release and report["processor"]["vendor_id"]
    assert "/sys/devices/system/cpu/online" in report["files"]
    assert "named the memory" in checks["pmu samples"] and "load 0x2," in checks["pmu events"]
    assert {"source ibs", "pmu misses", "core mlp"} <= set(checks)
    assert str(server.directory) in shown and str(server.directory) not in text
    assert "secret" not in text and "127.0.0.1" not in text
    assert f'"{socket.gethostname()}"' not in text and not re.search("0x(7f|55)[0-9a-f]{10}", text)


def test_a_report_replaces_no_file_unasked(server, tmp_path):
    (path := tmp_path / "report").write_text("mine")
    assert "--force" in server.run("doctor", "--report", path).stderr
    assert path.read_text() == "mine"
    server.ctl("doctor", "--report", path, "--force")
    assert json.loads(path.read_text())["checks"]
    assert server.run("doctor", "--force").returncode == 2
