"""gRPC over TCP with mutual TLS."""
import os
import socket
import subprocess

import grpc
import pytest

from harness import Server
from harness.holder import Holder
from harness.stock_client import StockClient, failure_of
from ops.certificates import Authority
from ops.support import QUICK_ROUNDS, logged_port, reload, run_example

Code = grpc.StatusCode
OWN_CONNECTION = [("grpc.use_local_subchannel_pool", 1), ("grpc.enable_http_proxy", 0),
                  ("grpc.ssl_target_name_override", "localhost")]
NAMES = "admins = boss, spiffe://example.org/scheduler\nreaders = viewer\n"


def provision(server, authority, names=NAMES):
    """Writes the server's PEM files, and returns its settings."""
    own = authority.issue("tierd", "localhost")
    files = {"certificate": own.certificate, "key": own.key, "client-ca": authority.certificate}
    for key, text in files.items():
        (server.directory / key).write_bytes(text)
    return f"{QUICK_ROUNDS}[remote]\nlisten = 0\n{names}" + "".join(
        f"{key} = {server.directory / key}\n" for key in files)


def connect(server, authority, identity=()):
    return StockClient(server, grpc.secure_channel(
        f"127.0.0.1:{logged_port(server, 'mutual TLS')}",
        grpc.ssl_channel_credentials(authority.certificate, *identity), OWN_CONNECTION))


@pytest.fixture
def authority():
    return Authority()


@pytest.fixture
def server(authority):
    remote = Server()
    remote.configure(provision(remote, authority))
    with remote:
        yield remote


def test_only_a_valid_certificate_gets_in(server, authority):
    for identity in ((), Authority().issue("boss"), authority.issue("boss", days=(-2, -1)),
                     authority.issue("boss", days=(1, 2))):
        assert failure_of(connect(server, authority, identity).GetStatus) == Code.UNAVAILABLE
    plain = grpc.insecure_channel(f"127.0.0.1:{logged_port(server, 'mutual TLS')}", OWN_CONNECTION)
    assert failure_of(StockClient(server, plain).GetStatus) == Code.UNAVAILABLE
    assert connect(server, authority, authority.issue("boss")).GetStatus().version


def test_strangers_get_only_so_many_connections(server, authority):
    def knock(source):
        return socket.create_connection(("127.0.0.1", port), 5, (f"127.0.0.{source}", 0))

    port = logged_port(server, "mutual TLS")
    silent = [knock(2) for _ in range(129)]
    assert silent[-1].recv(1) == b""
    assert connect(server, authority, authority.issue("boss")).GetStatus().version
    for each in silent:
        each.close()
    with knock(2) as again, pytest.raises(TimeoutError):
        again.settimeout(0.5)
        again.recv(1)


def test_names_must_match_whole(server, authority):
    for names in ["stranger"], ["bos"], ["boss2"], ["boss, viewer"], ["boss", "other.example"]:
        client = connect(server, authority, authority.issue(*names))
        assert failure_of(client.GetStatus) == Code.PERMISSION_DENIED, names
    scheduler = authority.issue("anything", "other.example", "spiffe://example.org/scheduler")
    connect(server, authority, scheduler).DefineClass(qos_class={"name": "gold"})


def test_a_reader_sees_everything_but_addresses_and_changes_nothing(server, authority):
    def state():
        return server.json("classes"), server.json("get-qos")

    reader = connect(server, authority, authority.issue("viewer"))
    with Holder() as holder:
        selector = {"pid": holder.pid}
        server.ctl("define-class", "gold")
        server.ctl("set-qos", holder.selector, "background")
        before = state()
        assert reader.GetStatus().workloads[0].pid == holder.pid
        assert reader.GetQos(selector=selector).class_name == "background"
        assert reader.ListQos().assignments and reader.ListClasses().classes
        assert reader.GetHistory().entries and reader.Diagnose().checks
        assert reader.Explain(selector=selector).reasons and not next(reader.Watch()).entries
        assert next(reader.Export()).classes and reader.GetCapacity().tiers
        assert not reader.ListPauses().pauses

        arguments = {"SetQos": {"selector": selector, "class_name": "standard"},
                     "ClearQos": {"selector": selector}, "GetHeatmap": {"selector": selector},
                     "DefineClass": {"qos_class": {"name": "tin"}}, "DeleteClass": {"name": "gold"}}
        for name in set(reader.methods) - reader.called:
            def call():
                reply = getattr(reader, name)(**arguments.get(name, {}))
                return next(reply) if reader.methods[name][1].server_streaming else reply

            assert failure_of(call) == Code.PERMISSION_DENIED, name
        assert state() == before


def test_an_admin_changes_things_on_the_record(server, authority):
    for name, text in zip(("boss.key", "boss.crt"), identity := authority.issue("boss")):
        (server.directory / name).write_bytes(text)
    admin = connect(server, authority, identity)
    with Holder() as holder:
        run_example(server, holder.pid, "latency-sensitive",
                    f"localhost:{logged_port(server, 'mutual TLS')}",
                    *(server.directory / name for name in ("client-ca", "boss.crt", "boss.key")))
        assert server.workload(holder.pid)["class"] == "latency-sensitive"
        assert failure_of(admin.GetHeatmap, selector={"pid": holder.pid}) == Code.PERMISSION_DENIED
    assert "'boss' calls /tierd.v1.Tiering/SetQos" in server.log.read_text()
    assert "over TCP" in server.ctl("history")
    [made] = (entry for entry in admin.GetHistory().entries if entry.event == "set")
    assert made.change.caller.subject == "boss" and not made.change.caller.HasField("uid")
    assert failure_of(list, admin.attach([{"registration": {}}])) == Code.FAILED_PRECONDITION


def test_a_reload_renews_certificates_and_rights(server, authority):
    boss = connect(server, authority, authority.issue("boss"))
    boss.ClearQos(selector={"pid": os.getpid()})
    successor = Authority("successor")
    settings = provision(server, successor, "readers = boss\n")
    reload(server, settings)
    assert failure_of(boss.ClearQos, selector={"pid": os.getpid()}) == Code.PERMISSION_DENIED
    assert failure_of(connect(server, successor, authority.issue("boss")).ListQos) == \
        Code.UNAVAILABLE
    connect(server, successor, successor.issue("boss")).ListQos()

    for bad_key in b"", successor.issue("another").key:
        (server.directory / "key").write_bytes(bad_key)
        reload(server, settings)
        connect(server, successor, successor.issue("boss")).ListQos()
    assert "the earlier certificates still hold" in server.log.read_text()


@pytest.mark.parametrize("old, new, message", [
    ("client-ca =", "#", "needs a client-ca"), ("/key", "/absent", "No such file"),
    ("/key", "/certificate", "holds no PRIVATE KEY"), ("/certificate", "/client-ca", "not fit"),
    ("listen = 0", "listen = example.org:1", "listen must be")])
def test_bad_settings_stop_the_start(authority, old, new, message):
    server = Server()
    server.configure(provision(server, authority).replace(old, new))
    result = subprocess.run(server.command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 1 and message in result.stderr, result.stderr
