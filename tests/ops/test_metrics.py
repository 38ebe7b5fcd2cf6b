"""The metrics, the alert rules and the dashboard, as Prometheus sees them."""
import contextlib
import json
import re
import socket
import subprocess
import urllib.error
from pathlib import Path

import pytest

from harness import MIB, ROOT, Server, wait_for
from harness.holder import Holder, status_bytes
from ops import prometheus
from ops.support import METRICS, QUICK_ROUNDS, http_get, logged_port, reload, scrape


def tcp_listeners(server):
    """The local addresses, as the kernel writes them."""
    own = set()
    for link in Path(f"/proc/{server.process.pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):  # closed meanwhile
            own.add(link.readlink().name)
    rows = [line.split() for table in Path("/proc/net").glob("tcp*")
            for line in table.read_text().splitlines()[1:]]
    return [row[1] for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in own]


def test_off_until_asked_for_and_then_on_loopback(server):
    assert not tcp_listeners(server)
    reload(server, METRICS)
    port = logged_port(server, "metrics")
    assert tcp_listeners(server) == [f"0100007F:{port:04X}"]
    assert 'mode="observing"' in scrape(server)
    with pytest.raises(urllib.error.HTTPError, match="404"):
        http_get(port, "/")
    with pytest.raises(urllib.error.HTTPError, match="405"):
        http_get(port, "/metrics", data=b"x")

    second = subprocess.run((other := Server(f"[metrics]\nlisten = {port}")).command, text=True,
                            capture_output=True, timeout=60)
    assert second.returncode == 1 and "Address already in use" in second.stderr
    assert not other.socket.exists()
    reload(server, "")
    assert not tcp_listeners(server)


def test_scraping_resumes_after_silent_clients():
    with Server(METRICS) as server:
        with contextlib.ExitStack() as clients:
            for _ in range(80):
                clients.enter_context(
                    socket.create_connection(("127.0.0.1", logged_port(server, "metrics"))))
            server.ctl("health")
        assert "tierd_info" in scrape(server)


def test_labels_are_bounded():
    def groups():
        return dict(re.findall(r'tierd_group_processes\{(.*)\} (\d+)', scrape(server)))

    with Server(QUICK_ROUNDS + METRICS + "max-groups = 2") as server, \
            contextlib.ExitStack() as stack:
        for number in 0, 0, 1, 1, 2, 3:
            server.ctl("define-class", f"c{number}")
            server.ctl("set-qos", stack.enter_context(Holder(1)).selector, f"c{number}")
        wait_for(lambda: sum(map(int, groups().values())) == 6, "all six")
        assert len(groups()) == 3 and 'class="",assignment="other"' in groups()
        assert "pid=" not in scrape(server)
        assert "\ntierd_services 6\n" in scrape(server)


def test_the_summary_counts_services_with_warnings():
    def summary():
        return dict(re.findall(r"^tierd_(services\w*|saved_bytes) (\S+)$", scrape(server), re.M))

    with Server(QUICK_ROUNDS + METRICS) as server, Holder(32) as limited, Holder(1) as other:
        server.ctl("set-qos", limited.selector, "standard", "fast-max=1M")
        server.ctl("set-qos", other.selector, "standard")
        wait_for(lambda: "fast-max cannot be met" in server.ctl("status"), "the warning", 60)
        # On a host that forbids sampling, the other service has a warning too.
        warned = sum(bool(workload["warnings"]) for workload in server.json("status")["workloads"])
        assert summary() == {"services": "2", "services_with_warnings": str(warned),
                             "saved_bytes": "0"}


def test_alert_rules():
    prometheus.promtool("test", "rules", Path(__file__).with_name("alert-cases.yaml"))


def test_a_real_prometheus_answers_every_query(tmp_path):
    dashboard = json.loads((ROOT / "deploy/prometheus/grafana-dashboard.json").read_text())
    with Server(QUICK_ROUNDS + METRICS) as server, Holder(32) as holder, \
            prometheus.scraping(tmp_path, logged_port(server, "metrics")) as query:
        server.ctl("set-qos", holder.selector, "standard")
        [fast] = wait_for(lambda: query(f'tierd_group_memory_bytes{{tier="fast"}} >= {32 * MIB}'),
                          "a scrape", 90)
        assert float(fast["value"][1]) <= status_bytes(holder.pid, "VmRSS") + MIB
        prometheus.promtool("check", "metrics", input=scrape(server))
        for target in (target for panel in dashboard["panels"] for target in panel["targets"]):
            expression = target["expr"].replace("$instance", ".*").replace("$__rate_interval", "1m")
            wait_for(lambda: query(expression), expression, 60)
        for name in set(re.findall(r"tierd_\w+", prometheus.ALERTS.read_text())):
            assert query(name), name
        for codes in re.findall(r'code=~?"(.*?)"', prometheus.ALERTS.read_text()):
            assert all(f'code="{code}"' in scrape(server) for code in codes.split("|")), codes
