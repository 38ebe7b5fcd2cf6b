"""The API, as a stock gRPC client sees it."""
import os
import queue
import socket

import grpc

from harness import Server, wait_for
from harness.holder import Holder, status_bytes
from harness.reporter import Reporter
from harness.stock_client import failure_of, load_schema

Code = grpc.StatusCode


def test_every_method(client):
    with Holder(8) as holder:
        selector = {"pid": holder.pid}
        gold = client.DefineClass(qos_class={"name": "Gold", "priority": 500})
        assert (gold.name, gold.priority, gold.weight) == ("gold", 500, 4)
        assert [c.name for c in client.ListClasses().classes][:2] == ["gold", "latency-sensitive"]

        client.SetQos(selector=selector, class_name="gold", limits={"fast_max_bytes": 0})
        assert client.GetQos(selector=selector).limits.HasField("fast_max_bytes")
        assert [a.name for a in client.ListQos().assignments] == [holder.selector]
        wait_for(lambda: client.GetStatus().workloads[0].fast_bytes >= 8 << 20, "a survey")
        assert any(r.start <= holder.start < r.end
                   for r in client.GetHeatmap(selector=selector).regions)
        assert client.Explain(selector=selector).assignment.class_name == "gold"
        assert "set" in [entry.event for entry in client.GetHistory(selector=selector).entries]
        assert client.Diagnose().checks[0].name == "server"

        assert failure_of(client.DeleteClass, name="gold") == Code.FAILED_PRECONDITION
        assert [client.ClearQos(selector=selector).existed for _ in "12"] == [True, False]
        assert [client.DeleteClass(name="gold").existed for _ in "12"] == [True, False]
    assert client.called == set(client.pool.FindServiceByName("tierd.v1.Tiering").methods_by_name)


def test_shim_stream(client):
    outbox = queue.Queue()
    outbox.put({"registration": {"runtime": "test", "class_name": "background"}})
    outbox.put({"report": {"ranges": [{"start": 4096, "length": 4096},
                                      {"start": 2**64 - 1, "length": 2},
                                      {"start": 0, "length": 2**47, "unknown": True}],
                           "summary": {"warnings": ["\x1b[2J"]}}})
    decisions = client.attach(iter(outbox.get, None))
    assert next(decisions).class_name == "background"
    assert next(d for d in decisions if d.rejected_ranges == 3)
    workload = client.GetStatus().workloads[0]
    assert (workload.pid, list(workload.shim.summary.warnings)) == (os.getpid(), [r"\x1b[2J"])
    assert failure_of(list, client.attach([{"registration": {}}])) == Code.ALREADY_EXISTS
    outbox.put(None)
    list(decisions)
    assert not client.GetStatus().workloads
    assert failure_of(list, client.attach([{"report": {}}])) == Code.INVALID_ARGUMENT


def test_a_shim_s_first_decision_already_follows_the_rules():
    rule = "[planner]\ninterval = 60s\n[rule]\ncomm = reporter\nclass = background"
    with Server(rule) as server, Reporter(server, 4) as reporter:
        assert reporter.until("a decision", bool, 20)["class"] == "background"


def test_refusals_have_the_right_code_and_change_nothing(client):
    own = {"pid": os.getpid()}
    with Holder() as gone:
        pass
    for code, fields in (
            (Code.INVALID_ARGUMENT, {"selector": own, "class_name": "platinum"}),
            (Code.NOT_FOUND, {"selector": {"pid": gone.pid}}),
            (Code.INVALID_ARGUMENT, {"selector": {"pid": 0}}),
            (Code.INVALID_ARGUMENT, {}),
            (Code.INVALID_ARGUMENT, {"selector": {"comm": "a\0b"}}),
            (Code.INVALID_ARGUMENT, {"selector": own, "limits": {"fast_min_bytes": 2**60}}),
            (Code.INVALID_ARGUMENT, {"selector": own, "limits": {"max_slowdown": float("nan")}}),
            (Code.INVALID_ARGUMENT, {"selector": own, "limits": {"policy": "magic"}}),
            (Code.INVALID_ARGUMENT,
             {"selector": own, "limits": {"fast_min_bytes": 2, "fast_max_bytes": 1}})):
        assert failure_of(client.SetQos, **{"class_name": "standard", **fields}) == code, fields
    assert not client.ListQos().assignments and not client.GetHistory().entries


def test_lists_come_in_pages(client):
    for number in range(5):
        client.SetQos(selector={"comm": f"name{number}"}, class_name="standard")
    for method, field in (client.ListQos, "assignments"), (client.GetHistory, "entries"):
        pages = [method(page_size=2)]
        while pages[-1].next_page_token:
            pages.append(method(page_size=2, page_token=pages[-1].next_page_token))
        assert len(pages) == 3
        assert [item for page in pages for item in getattr(page, field)] == list(
            getattr(method(), field))
        assert failure_of(method, page_token="x") == Code.INVALID_ARGUMENT


def test_bad_messages_are_refused_within_bounded_memory(server, client):
    def send(data, method="SetQos", **options):
        return client.channel.unary_unary(f"/tierd.v1.Tiering/{method}")(data, 60, **options)

    assert failure_of(send, b"", "Nothing") == Code.UNIMPLEMENTED
    assert failure_of(send, b"\x12\x02\xff\xfe") == Code.INVALID_ARGUMENT
    assert failure_of(send, b"\x0a\x7f") == Code.INVALID_ARGUMENT
    assert failure_of(send, bytes(2 << 20)) == Code.RESOURCE_EXHAUSTED
    before = status_bytes(server.process.pid, "VmHWM")
    failure_of(send, bytes(64 << 20))
    failure_of(send, bytes(64 << 20), compression=grpc.Compression.Gzip)
    assert status_bytes(server.process.pid, "VmHWM") - before < 48 << 20
    with socket.socket(socket.AF_UNIX) as garbage, socket.socket(socket.AF_UNIX) as silent:
        garbage.connect(str(server.socket))
        garbage.sendall(b"GET / HTTP/1.0\r\n\r\n")
        silent.connect(str(server.socket))
        assert server.json("status")["mode"] == "observing"
        server.stop()


def test_no_message_contains_itself():
    """protobuf-c would overflow its stack on one that did."""
    pool, files = load_schema()

    def depth(message):
        return 1 + max((depth(f.message_type) for f in message.fields if f.message_type), default=0)

    assert max(depth(message) for file in files
               for message in pool.FindFileByName(file.name).message_types_by_name.values()) < 10
