"""The link to a container runtime, here a mock. guest/test_containerd.py has a real one."""
import socket
import struct

import pytest

from harness import Server, wait_for
from harness.protobuf import field, map_field
from ops.support import QUICK_ROUNDS, reload

TO_PLUGIN, TO_RUNTIME, REQUEST, RESPONSE = 1, 2, 1, 2
RUN, REMOVE = 1, 3
OK = field(1)
UID = "0f3c1a52-7b1e-4c59-9d3a-6a2f8e4b7c10"


def pod(sandbox, annotations={"tierd/class": "background"}):
    return field(1, sandbox) + field(3, UID) + map_field(6, annotations)


class Runtime:
    def __init__(self, listener):
        self.socket = listener.accept()[0]
        self.socket.settimeout(60)
        self.file = self.socket.makefile("rb")
        self.calls = iter(range(1, 1000, 2))
        assert b"RegisterPlugin" in self.receive(TO_RUNTIME, 1, REQUEST)

    def close(self):
        self.file.close()
        self.socket.close()

    def send(self, channel, call, kind, body, piece=4096):
        stream = struct.pack(">IIBB", len(body), call, kind, 0) + body
        for start in range(0, len(stream), piece):
            part = stream[start:start + piece]
            self.socket.sendall(struct.pack(">II", channel, len(part)) + part)

    def receive(self, *expected):
        channel, _, size, call, kind, _ = struct.unpack(">IIIIBB", self.file.read(18))
        assert (channel, call, kind) == expected
        return self.file.read(size)

    def ask(self, method, payload=b"", **options):
        call = next(self.calls)
        self.send(TO_PLUGIN, call, REQUEST, field(2, method) + field(3, payload), **options)
        return self.receive(TO_PLUGIN, call, RESPONSE)

    def greet(self):
        self.send(TO_RUNTIME, 1, RESPONSE, OK)
        assert self.ask("Configure", piece=3) == OK + field(2, field(2, 0b101))
        return self


@pytest.fixture
def listener(tmp_path):
    with socket.socket(socket.AF_UNIX) as listening:
        listening.bind(str(tmp_path / "nri"))
        listening.listen()
        listening.settimeout(60)
        yield listening


@pytest.fixture
def server(listener):
    with Server(f"{QUICK_ROUNDS}[kubernetes]\nenabled = on\n"
                f"nri-socket = {listener.getsockname()}\n") as running:
        yield running


def finding(server):
    return next((check["finding"] for check in server.json("doctor")["checks"]
                 if check["name"] == "pod annotations"), None)


def test_pods_come_and_go(server, listener):
    runtime = Runtime(listener).greet()
    bulky = pod("plain", {"other": "x" * 300000})
    assert runtime.ask("Synchronize", field(1, pod("a")) + field(1, bulky) + field(3, 1)) == \
        OK + field(2, field(2, 1))
    assert "no answer yet" in finding(server)
    assert runtime.ask("Synchronize", field(1, pod("b"))) == OK
    assert "2 pods" in finding(server)
    for method, payload, count in [
            ("StateChange", field(1, RUN) + field(2, pod("c")), 3),
            ("RunPodSandbox", field(1, pod("d", {"tierd/fast-max": b"\xff" * 999})), 4),
            ("StateChange", field(1, REMOVE) + field(2, pod("a")), 3),
            ("RemovePodSandbox", field(1, pod("d")), 2),
            ("StateChange", field(1, RUN), 2), ("StateChange", b"\xff\xff", 2)]:
        assert runtime.ask(method, payload) == OK, "an error would keep the pod from starting"
        assert f"{count} pods" in finding(server)
    assert runtime.ask("CreateContainer") == field(1, field(1, 12))

    runtime.close()
    runtime = Runtime(listener).greet()
    runtime.ask("Synchronize", field(1, pod("c")))
    assert "1 pods" in finding(server)
    reload(server, "[kubernetes]\nenabled = on\n")
    assert runtime.file.read() == b"" and finding(server) is None


@pytest.mark.parametrize("frame, reason", [
    (b"HTTP/1.1 400 Bad Request\r\n", "does not speak NRI"),
    (struct.pack(">IIIIBB", TO_PLUGIN, 10, 1 << 31, 1, REQUEST, 0), "does not speak ttrpc"),
    (struct.pack(">IIIIBBB", TO_PLUGIN, 11, 1, 1, REQUEST, 0, 255), "malformed")],
    ids=["foreign", "huge", "malformed"])
def test_a_runtime_that_makes_no_sense_is_left(server, listener, frame, reason):
    runtime = Runtime(listener)
    runtime.socket.sendall(frame)
    assert runtime.file.read() == b"" and reason in finding(server)


def test_a_refusal_is_shown(server, listener):
    runtime = Runtime(listener)
    runtime.send(TO_RUNTIME, 1, RESPONSE, field(1, field(1, 7), field(2, b"no \xff plug-ins")))
    wait_for(lambda: "refuses tierd: no \\xff plug-ins" in finding(server), "the refusal")


def test_a_uid_that_matches_nothing_may_be_a_static_pod_s(server):
    server.ctl("set-qos", f"pod={UID}", "standard")
    wait_for(lambda: "kubernetes.io/config.hash" in server.ctl("explain", f"pod={UID}"), "a hint")
