"""Events, health checks, reflection and the service manager's notifications."""
import itertools
import json
import os
import signal
import socket
import subprocess
import threading

import grpc
import pytest
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from harness import BUILD, TIERCTL, Server, wait_for
from harness.holder import Holder
from harness.stock_client import failure_of
from ops.support import run_example

Code = grpc.StatusCode
TYPES = message_factory.GetMessages(descriptor_pb2.FileDescriptorSet.FromString(
    (BUILD / "gen" / "descriptors.pb").read_bytes()).file)


def entries_of(batches):
    return (entry for batch in batches for entry in batch.entries)


def test_the_example(server):
    with Holder(8) as holder:
        lines = run_example(server, holder.pid, "background").splitlines()
    assert lines[0] == f"{holder.pid} holder background"
    assert lines[-1].startswith("placement") and int(lines[-1].split()[1]) >= 8 << 20


def test_events_follow_one_process_as_the_history_does(client):
    with Holder() as holder:
        batches = client.Watch(selector={"pid": holder.pid})
        assert not next(batches).entries
        client.SetQos(selector={"comm": "another"}, class_name="standard")
        client.SetQos(selector={"pid": holder.pid}, class_name="standard")
    seen = []
    for entry in entries_of(batches):
        seen.append(entry)
        if entry.event == "released":
            break
    assert {"set", "managed"} < {entry.event for entry in seen}
    assert seen == list(client.GetHistory(selector={"pid": holder.pid}).entries)[::-1]


def test_a_slow_watcher_is_told_what_it_missed(state_in_memory, server, client):
    sizes = itertools.count()

    def change():
        client.SetQos(selector={"cgroup": "/" + "x" * 480}, class_name="standard",
                      limits={"fast_max_bytes": next(sizes)})
        return True

    with subprocess.Popen([TIERCTL, "events", "--json"], env=server.env, text=True,
                          stdout=subprocess.PIPE, stderr=subprocess.PIPE) as watcher:
        lines = []
        reader = threading.Thread(target=lambda: lines.extend(watcher.stdout))
        reader.start()
        wait_for(lambda: change() and lines, "the first event")
        watcher.send_signal(signal.SIGSTOP)
        for _ in range(1500):
            change()
        watcher.send_signal(signal.SIGCONT)
        missed = int(watcher.stderr.readline().split()[2])
        server.stop()
        reader.join()
        assert watcher.wait(60) == 1
    assert missed and 1500 < missed + len(lines) < 1700
    assert {json.loads(line)["event"] for line in lines} == {"set"}


def test_events_ends_after_a_count(server):
    sizes = (f"fast-max={size}" for size in itertools.count())
    with subprocess.Popen([TIERCTL, "events", "comm=wanted", "--count", "2"], env=server.env,
                          text=True, stdout=subprocess.PIPE) as watcher:
        wait_for(lambda: all(server.ctl("set-qos", f"comm={name}", "standard", next(sizes))
                             for name in ("other", "wanted")) and watcher.poll() == 0, "its end")
        assert ["comm=wanted" in line for line in watcher.stdout] == [True, True]


def test_health(server, client):
    """In bytes, which gRPC's specification fixes, so that a slip in our .proto file shows."""
    check = client.channel.unary_unary("/grpc.health.v1.Health/Check")
    watch = client.channel.unary_stream("/grpc.health.v1.Health/Watch")
    assert check(b"") == check(b"\x0a\x10tierd.v1.Tiering") == next(watch(b"")) == b"\x08\x01"
    assert failure_of(check, b"\x0a\x0atierd.v1.T") == Code.NOT_FOUND
    assert next(watch(b"\x0a\x01x")) == b"\x08\x03"

    assert server.json("health") == {"status": "serving"}
    server.process.send_signal(signal.SIGSTOP)
    os.waitpid(server.process.pid, os.WUNTRACED)
    assert server.run("health", "--timeout", "200ms").returncode == 1
    server.stop()
    assert server.run("health").returncode == 1


@pytest.mark.parametrize("version", ["v1", "v1alpha"])
def test_reflection_describes_every_service(client, version):
    request, reply = (TYPES[f"grpc.reflection.v1.ServerReflection{kind}"]
                      for kind in ("Request", "Response"))
    stub = client.channel.stream_stream(
        f"/grpc.reflection.{version}.ServerReflection/ServerReflectionInfo",
        request.SerializeToString, reply.FromString)

    def ask(*questions):
        return list(stub((request(**question) for question in questions), timeout=60))

    names = {entry.name for entry in ask({"list_services": ""})[0].list_services_response.service}
    assert names > {"grpc.health.v1.Health", *(service for service, _ in client.methods.values())}
    for name, answer in zip(names, ask(*({"file_containing_symbol": name} for name in names))):
        pool = descriptor_pool.DescriptorPool()
        files = answer.file_descriptor_response.file_descriptor_proto
        for file in sorted(map(descriptor_pb2.FileDescriptorProto.FromString, files),
                           key=lambda file: len(file.dependency)):
            pool.Add(file)
        assert pool.FindServiceByName(name).methods
    answers = ask({"file_containing_symbol": "tierd.v1.Tiering.SetQos"},
                  {"file_by_filename": "tierd/v1/types.proto"},
                  {"file_containing_symbol": "tierd.v1.Tieri"}, {})
    assert [answer.error_response.error_code for answer in answers] == [0, 0, 5, 5]


def test_the_service_manager_hears_of_readiness_and_life(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(path := str(tmp_path / "notify"))
        manager.settimeout(60)
        with Server(prefix=["env", f"NOTIFY_SOCKET={path}", "WATCHDOG_USEC=2000000"]) as server:
            news = iter(lambda: manager.recv(100), None)
            assert b"READY=1" in news and next(news) == b"WATCHDOG=1"
            server.process.terminate()
            assert b"STOPPING=1" in news
