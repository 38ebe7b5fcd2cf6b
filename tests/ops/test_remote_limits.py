"""What docs/security.md says of TCP, the metrics port, the report and the server's privileges."""
import contextlib
import os
import re
import socket
import ssl
import time
import urllib.error

import grpc
import pytest
import yaml

from harness import ROOT, TIERD, Server, wait_for
from harness.caller import Caller
from harness.holder import Holder
from harness.limits import A_WHILE, is_readable, need_descriptors
from ops.certificates import Authority
from ops.page import Page
from ops.support import METRICS, QUICK_ROUNDS, http_get, logged_port, output_of, scrape
from ops.test_remote import provision

Code = grpc.StatusCode
SCRAPE = b"GET /metrics HTTP/1.0\r\n\r\n"


@pytest.fixture
def authority():
    return Authority()


@pytest.fixture
def server(authority):
    need_descriptors(4096)
    remote = Server()
    remote.configure(provision(remote, authority) + METRICS)
    with remote:
        yield remote


def knock(server, what="mutual TLS", source=1):
    return socket.create_connection(("127.0.0.1", logged_port(server, what)), 60,
                                    (f"127.0.0.{source}", 0))


def secured(server, authority, connection):
    (identity := server.directory / "boss.pem").write_bytes(b"".join(authority.issue("boss")))
    context = ssl.create_default_context(cadata=authority.certificate.decode())
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # our certificates have no key identifiers
    context.load_cert_chain(identity)
    context.set_alpn_protocols(["h2"])
    return Caller(context.wrap_socket(connection, server_hostname="localhost"))


def test_tcp_connections(server, authority, stack):
    def is_served(source):
        with contextlib.suppress(ConnectionError, ssl.SSLError), \
                secured(server, authority, knock(server, source=source)) as caller:
            return caller.code("ListClasses") == Code.OK

    silent = []
    for source in range(2, 10):
        silent += (stack.enter_context(knock(server, source=source)) for _ in range(127))
        last = stack.enter_context(secured(server, authority, knock(server, source=source)))
        last.ask("ListClasses")
        assert not is_served(source)
    assert not is_served(10)
    server.ctl("health")
    silent[-1].close()
    wait_for(lambda: is_served(10), "the place")


def test_all_of_tcp_is_one_account(uncapped_calls, server, authority, stack):
    first, second = (stack.enter_context(secured(server, authority, knock(server, source=source)))
                     for source in (1, 2))
    first.socket.sendall(b"".join(first.opening("GetQos")[1] for _ in range(2047)))
    first.ask("ListClasses")
    first.open("GetQos")
    assert first.code("ListClasses") == second.code("ListClasses") == Code.RESOURCE_EXHAUSTED
    server.ctl("health")


@pytest.mark.long
def test_data_still_arriving_over_tcp(server, authority):
    with secured(server, authority, knock(server)) as caller:
        assert set(caller.overlap_large_requests(120)) == {Code.OK}
        assert Code.CANCELLED in caller.overlap_large_requests(132, until_one_ends=True)


def test_tcp_gives_no_addresses(server, authority, stack):
    shim = stack.enter_context(Caller.of(server, os.geteuid()))
    shim.attach(summary={"heaps": [{"name": "hot", "start": 0x7000_0000}]})
    admin = stack.enter_context(secured(server, authority, knock(server)))
    [heap] = wait_for(lambda: [heap for workload in admin.ask("GetStatus").workloads
                               for heap in workload.shim.summary.heaps], "the report")
    assert (heap.name, heap.start) == ("hot", 0)
    assert admin.code("Record", selector={"pid": os.getpid()}) == Code.PERMISSION_DENIED


@pytest.mark.long
def test_a_handshake_may_take_ten_seconds(server, authority):
    began = time.monotonic()
    with knock(server) as silent, knock(server) as slow:
        time.sleep(8)
        with secured(server, authority, slow) as caller:
            caller.ask("ListClasses")
            assert silent.recv(1) == b"" and 9.9 < time.monotonic() - began < 20
            time.sleep(1)
            caller.ask("ListClasses")


def skip_if_grpc_is_silenced(server):
    """From 1.65 its log cannot be rationed. Then not a line of it may get through."""
    if "gpr_set_log_function" not in output_of("nm", "-D", TIERD):
        before = server.log.read_text()
        complaints_after(server, 5)
        assert server.log.read_text() == before
        pytest.skip("this gRPC's log is switched off")


def complaints_after(server, strangers):
    """Each speaks something other than TLS. gRPC has complained by the time that it hangs up."""
    for _ in range(strangers):
        with knock(server) as stranger, contextlib.suppress(ConnectionError):
            stranger.sendall(SCRAPE)
            while stranger.recv(4096):
                pass
    return server.log.read_text().count("gRPC: ")


def minute():
    """The server's minutes are those of this clock."""
    return time.monotonic() // 60


def test_grpc_s_complaints_are_rationed(server):
    skip_if_grpc_is_silenced(server)

    def within_a_minute():
        began = minute()
        server.stop()
        server.start()
        counts = [complaints_after(server, strangers) for strangers in (19, 1, 10)]
        return minute() == began and counts

    assert wait_for(within_a_minute, "a try within one minute", 120) == [19, 20, 20]


@pytest.mark.long
def test_grpc_may_complain_again_in_the_next_minute(server):
    skip_if_grpc_is_silenced(server)
    before, began = complaints_after(server, 50), minute()
    wait_for(lambda: minute() > began, "the next minute", 70)
    assert complaints_after(server, 30) == before + 20


def test_connections_for_metrics(server, stack):
    silent = [stack.enter_context(knock(server, "metrics")) for _ in range(63)]
    assert "tierd_info" in scrape(server)
    silent.append(stack.enter_context(knock(server, "metrics")))
    (waiting := stack.enter_context(knock(server, "metrics"))).sendall(SCRAPE)
    server.ctl("health")
    assert not is_readable(waiting, A_WHILE)
    silent[0].close()
    assert b" 200 " in waiting.recv(4096)


@pytest.mark.long
def test_a_connection_for_metrics_may_idle_for_ten_seconds(server, stack):
    began = time.monotonic()
    slow, *silent = (stack.enter_context(knock(server, "metrics")) for _ in range(64))
    time.sleep(8)
    slow.sendall(SCRAPE)
    assert b" 200 " in slow.recv(4096)
    assert {each.recv(1) for each in silent} == {b""} and 9.9 < time.monotonic() - began < 20


def test_metrics_give_only_totals_and_take_nothing():
    with Server(QUICK_ROUNDS + METRICS) as server, Holder() as holder:
        server.ctl("set-qos", holder.selector, "standard")
        wait_for(lambda: 'tierd_group_processes{class="standard"' in scrape(server), "the process")
        labels = " ".join(re.findall(r"\{(.*)\}", scrape(server)))
        assert str(holder.pid) not in re.findall(r"\d+", labels) and "holder" not in labels
        for path, options, status in ("/metrics", {"data": b"x"}, 405), ("/status", {}, 404):
            with pytest.raises(urllib.error.HTTPError) as refusal:
                http_get(logged_port(server, "metrics"), path, **options)
            assert refusal.value.code == status


def test_the_report_s_policy_forbids_scripts():
    with Server(QUICK_ROUNDS) as server:
        page = Page(server.ctl("report", "--duration", "100ms"))
    [policy] = (attributes["content"] for _, attributes in page.elements
                if attributes.get("http-equiv") == "Content-Security-Policy")
    directives = dict(each.split(maxsplit=1) for each in policy.split(";"))
    assert directives["default-src"] == "'none'"
    assert not [name for name in directives if name.startswith("script-src")]


def test_only_the_listed_capabilities_are_granted():
    listed = set(re.findall(r"^\| `CAP_(\w+)` \|", (ROOT / "docs/security.md").read_text(), re.M))
    [unit] = (ROOT / "deploy").rglob("tierd.service*")
    bounds = re.findall(r"^CapabilityBoundingSet=(.*)", unit.read_text().replace("\\\n", ""), re.M)
    assert set(" ".join(bounds).split()) == {f"CAP_{name}" for name in listed} != set()
    *_, daemon_set = yaml.safe_load_all((ROOT / "deploy/kubernetes/tierd.yaml").read_text())
    [container] = daemon_set["spec"]["template"]["spec"]["containers"]
    assert not container["securityContext"].get("privileged")
    capabilities = container["securityContext"]["capabilities"]
    assert capabilities["drop"] == ["ALL"] and set(capabilities["add"]) == listed
