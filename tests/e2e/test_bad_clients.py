"""Clients that stall, flood or never read get only so much, and others are still served."""
import contextlib
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import MIB, sanitizers, wait_for
from harness.holder import Holder, status_bytes
from harness.limits import need_descriptors
from harness.raw_client import CONTINUATION, END_HEADERS, HEADERS, RESET, RawClient, connect, frame

NOBODY, ANOTHER = 65534, 65533
pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="acting as another user needs root")


@pytest.fixture(autouse=True)
def enough_descriptors():
    need_descriptors(4096)


def descriptors(server):
    return len(os.listdir(f"/proc/{server.process.pid}/fd"))


def assert_others_are_served(server):
    server.ctl("set-qos", "comm=probe", "standard")
    other = RawClient(server, ANOTHER)
    with other.socket:
        other.send(other.call("/tierd.v1.Tiering/ListClasses", b""))
        other.await_text(b"latency-sensitive")


@contextlib.contextmanager
def bounded(server, mib):
    """Yields a list for the sockets. The server may grow by so much, and must let them all go."""
    assert_others_are_served(server)
    memory, held, sockets = status_bytes(server.process.pid, "VmHWM"), descriptors(server), []
    yield sockets
    assert_others_are_served(server)
    for each in sockets:
        each.close()
    wait_for(lambda: descriptors(server) <= held + 2, "the descriptors to be closed", 60)
    growth = (status_bytes(server.process.pid, "VmHWM") - memory) / MIB
    print(f"grew by {growth:.0f} MiB")
    assert sanitizers.RUNTIME or growth < mib


def cancelled_calls(client, count):
    return b"".join(client.call("/tierd.v1.Tiering/GetHistory", b"") +
                    frame(RESET, 0, client.stream, bytes(4)) for _ in range(count))


def test_silent_connections(server):
    # Five for each connection, of the half that one user may have of the users' 3/4.
    need_descriptors(1024 * 5 * 2 * 4 // 3 + 4)
    with bounded(server, 64) as sockets:
        sockets += (connect(server, NOBODY) for _ in range(1100))
        assert sum(each.recv(1) != b"" for each in sockets) == 1024


def test_calls_that_never_send_their_request(uncapped_calls, server):
    with bounded(server, 100) as sockets:
        for _ in range(17):
            sockets.append((client := RawClient(server, NOBODY)).socket)
            client.send(b"".join(client.call("/tierd.v1.Tiering/SetQos") for _ in range(128)))
            # Calls are taken in order, so the answer to this shows that those have arrived.
            client.send(client.call("/tierd.v1.Tiering/Nothing", b""))
            client.await_text(b"no such method")
        client.send(client.call("/tierd.v1.Tiering/ListClasses", b""))
        client.await_text(b"calls open")


@pytest.mark.parametrize("method", ["GetStatus", "GetHistory"])
def test_a_flood_that_never_reads_is_cut_off(server, method):
    def burst():
        server.ctl("health")
        return client.send(b"".join(client.call(f"/tierd.v1.Tiering/{method}", b"")
                                    for _ in range(500)))

    with bounded(server, 256) as sockets:
        sockets.append((client := RawClient(server, NOBODY)).socket)
        assert not all(burst() for _ in range(200))


def test_cancelled_calls_leave_nothing_behind(uncapped_calls, server):
    with bounded(server, 48) as sockets:
        sockets.append((client := RawClient(server, NOBODY)).socket)
        for _ in range(16):
            client.send(cancelled_calls(client, 500))
            client.send(client.call("/tierd.v1.Tiering/ListClasses", b""))
            client.await_text(b"latency-sensitive")


def test_bursts_on_many_connections_wait_in_their_sockets(uncapped_calls, server):
    def burst(client, frames):
        with contextlib.suppress(ConnectionError):
            client.socket.sendall(frames + client.call("/tierd.v1.Tiering/Nothing", b""))
            seen = b""
            while b"no such method" not in seen and (more := client.socket.recv(1 << 20)):
                seen += more

    with bounded(server, 128) as sockets, ThreadPoolExecutor(16) as pool:
        clients = [RawClient(server, NOBODY) for _ in range(16)]
        sockets += (client.socket for client in clients)
        list(pool.map(burst, clients, [cancelled_calls(client, 2000) for client in clients]))


def test_calls_that_never_arrive_do_not_use_up_the_allowance(server):
    with bounded(server, 16) as sockets:
        sockets.append((client := RawClient(server, NOBODY)).socket)
        client.send(client.call("/tierd.v1.Tiering/Nothing", b""))
        client.await_text(b"no such method")
        client.send(frame(HEADERS, END_HEADERS, client.stream) * 2000)
        client.send(client.call("/tierd.v1.Tiering/ListClasses", b""))
        client.await_text(b"latency-sensitive")


def test_an_endless_header_is_cut_off(server):
    a_name_of_256_mib = bytes([0, 0x7f, 0xff, 0xff, 0xff, 0x7f])
    with bounded(server, 16) as sockets:
        sockets.append((client := RawClient(server, NOBODY)).socket)
        client.send(frame(HEADERS, 0, 1, a_name_of_256_mib))
        assert not all(client.send(frame(CONTINUATION, 0, 1, b"x" * 16000)) for _ in range(500))


def test_many_users_share_accounts(uncapped_calls, server):
    with bounded(server, 100) as sockets:
        clients = [RawClient(server, NOBODY - 100 - number) for number in range(16 * 17)]
        sockets += (client.socket for client in clients)
        for client in clients[::16]:
            client.send(b"".join(client.call("/tierd.v1.Tiering/SetQos") for _ in range(128)))
            client.send(client.call("/tierd.v1.Tiering/Nothing", b""))
            client.await_text(b"no such method")
        client.send(client.call("/tierd.v1.Tiering/ListClasses", b""))
        client.await_text(b"calls open")
        for each in sockets:
            each.close()


def test_large_replies_that_are_never_read(state_in_memory, server, client):
    for number in range(500):
        client.SetQos(selector={"cgroup": f"/{number:0480}"}, class_name="standard")
    with bounded(server, 64) as sockets:
        sockets.append((reader := RawClient(server, 0)).socket)
        reader.send(b"".join(reader.call("/tierd.v1.Tiering/ListQos", b"") for _ in range(400)))
        reader.await_text(b"replies are waiting")


def test_event_streams_are_counted_and_private(server):
    with bounded(server, 16) as sockets, Holder() as holder:
        sockets.append((client := RawClient(server, NOBODY)).socket)
        client.send(b"".join(client.call("/tierd.v1.Events/Watch", b"") for _ in range(17)))
        client.await_text(b"too many event streams")
        server.ctl("set-qos", holder.selector, "standard")
        client.send(client.call("/tierd.v1.Tiering/Nothing", b""))
        assert b"holder" not in client.await_text(b"no such method")
