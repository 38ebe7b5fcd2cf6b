"""The limits on connections and calls in docs/security.md, from just inside and just beyond."""
import fcntl
import itertools
import os
import termios
import time
from collections import Counter

import grpc
import pytest

from harness import MIB, Server, wait_for
from harness.caller import Caller, framed, padding, request
from harness.limits import A_WHILE, ANOTHER, NOBODY, need_descriptors, needs_root, stalled
from harness.raw_client import connect
from harness.stock_client import failure_of

Code = grpc.StatusCode


def is_let_in(connection):
    """The server speaks first."""
    return connection.recv(1) != b""


@needs_root
def test_connections_of_all_users(stack):
    # Users get 3/4 of the descriptors, or one for each 512 KiB, and one user half of what is free.
    quota = 5 * (4096 + 512)
    need_descriptors(quota // 3 * 4)
    if os.sysconf("SC_PHYS_PAGES") * 4096 < quota * MIB // 2:
        pytest.skip("on a host this small, the quota on descriptors comes first")
    server = stack.enter_context(Server())
    assert is_let_in(stack.enter_context(connect(server, 0)))
    for number in range(4096):
        assert is_let_in(last := stack.enter_context(connect(server, NOBODY - number % 8))), number
    assert not is_let_in(stack.enter_context(connect(server, NOBODY - 8)))
    server.ctl("health")
    last.close()
    wait_for(lambda: is_let_in(stack.enter_context(connect(server, NOBODY - 8))), "the place")


@needs_root
def test_when_users_have_used_up_the_connections_an_administrator_gets_in(stack):
    server = stack.enter_context(Server(prefix=["prlimit", "--nofile=512"]))
    admitted = [is_let_in(stack.enter_context(connect(server, NOBODY - number)))
                for number in range(78)]
    assert admitted == [True] * (512 * 3 // 4 // 5) + [False] * 2
    server.ctl("set-qos", "comm=probe", "standard")


@needs_root
def test_calls_being_set_up(uncapped_calls, server):
    def is_all_taken(caller):
        return not any(fcntl.ioctl(caller.socket, termios.TIOCOUTQ, bytes(4)))

    with Caller.of(server, NOBODY) as first, Caller.of(server, NOBODY) as second, \
            Caller.of(server, ANOTHER) as other:
        for caller in first, second, other:
            caller.ask("ListClasses")
        with stalled(server, "tierd-rpc"):
            first.socket.sendall(b"".join(first.opening("ListClasses")[1] for _ in range(255)))
            wait_for(lambda: is_all_taken(first), "255 calls to be taken", interval=0.01)
            second.open("ListClasses")
            wait_for(lambda: is_all_taken(second), "the 256th to be taken", interval=0.01)
            waiting = second.start("ListClasses")
            other.open("ListClasses")
            wait_for(lambda: is_all_taken(other), "another user's to be taken", interval=0.01)
            time.sleep(A_WHILE)
            assert not is_all_taken(second)
        assert second.outcome(waiting) == Code.OK


def test_calls_on_a_connection(client):
    list_classes = client.channel.unary_unary("/tierd.v1.Tiering/ListClasses")
    streams = [client.Watch() for _ in range(127)]
    assert all(next(stream) is not None for stream in streams) and list_classes(b"", 60)
    next(last := client.Watch())
    waiting = list_classes.future(b"", 60)
    time.sleep(A_WHILE)
    assert not waiting.done()
    last.cancel()
    assert waiting.result()


def leave_open(caller, count):
    """Calls are taken in order, so a later one's answer shows that these have arrived."""
    caller.socket.sendall(b"".join(caller.opening("GetQos")[1] for _ in range(count)))
    return caller.code("ListClasses")


@needs_root
def test_open_calls_and_who_shares_them(uncapped_calls, server, stack):
    def caller(uid):
        return stack.enter_context(Caller.of(server, uid))

    full = caller(NOBODY)
    assert leave_open(full, 2047) == Code.OK
    assert leave_open(full, 1) == Code.RESOURCE_EXHAUSTED
    assert caller(NOBODY).code("ListClasses") == Code.RESOURCE_EXHAUSTED
    # Fifteen more users get accounts, and with more connections. So the next shares the full one.
    for number in range(1, 16):
        assert [caller(NOBODY - number).code("ListClasses") for _ in "123"] == [Code.OK] * 3
    assert (sharer := caller(NOBODY - 16)).code("ListClasses") == Code.RESOURCE_EXHAUSTED
    full.cancel(full.calls[1])
    wait_for(lambda: sharer.code("ListClasses") == Code.OK, "the place")

    assert leave_open(caller(0), 2048) == Code.RESOURCE_EXHAUSTED
    assert caller(0).code("ListClasses") == Code.OK


@needs_root
def test_calls_being_worked_on(server):
    with Caller.of(server, NOBODY) as user, Caller.of(server, ANOTHER) as other:
        with stalled(server, "tierd-store"):
            slow = [user.start("GetHistory") for _ in range(3)]
            user.ask("ListClasses")
            slow.append(user.start("GetHistory"))
            user.listen(A_WHILE)
            fifth = user.start("ListClasses")
            other.ask("ListClasses")
            user.listen(A_WHILE)
            assert not fifth.begun
        assert {user.outcome(call) for call in (*slow, fifth)} == {Code.OK}


def test_the_size_of_a_request(client):
    send = client.channel.unary_unary("/tierd.v1.Tiering/ListClasses")
    assert send(padding(MIB), 60)
    assert failure_of(send, padding(MIB + 1), 60) == Code.RESOURCE_EXHAUSTED
    for method in grpc.Compression.Gzip, grpc.Compression.Deflate:
        assert failure_of(send, padding(MIB), 60, compression=method) == Code.UNIMPLEMENTED
    # gRPC's own headers take about 600 bytes.
    assert send(b"", 60, metadata=[("note", "x" * 7400)])
    assert failure_of(send, b"", 60, metadata=[("note", "x" * 8192)]) == Code.RESOURCE_EXHAUSTED


@needs_root
def test_metadata_that_closes_the_connection(server):
    def call_with(size):
        with Caller.of(server, NOBODY) as user:
            overhead = len(user.opening("ListClasses", note="x" * 32000)[1]) - 32000
            user.write(call := user.open("ListClasses", note="x" * (size - overhead)),
                       request("ListClasses"), last=True)
            user.outcome(call)
            user.ask("ListClasses")

    call_with(32 << 10)
    with pytest.raises(ConnectionError):
        call_with((32 << 10) + 1)


@needs_root
def test_data_still_arriving(server, stack):
    user = stack.enter_context(Caller.of(server, NOBODY))
    assert set(user.overlap_large_requests(15)) == {Code.OK}
    assert Code.CANCELLED in user.overlap_large_requests(18, until_one_ends=True)
    for _ in range(17):
        (user := stack.enter_context(Caller.of(server, ANOTHER))).ask("ListClasses")
    assert set(user.overlap_large_requests(18)) == {Code.OK}


def test_unread_replies(uncapped_calls, state_in_memory, server, client):
    def size_of(items):
        return client.GetHistory(page_size=items, until_unix_ms=now).ByteSize()

    def is_held(items):
        call = reader.start("GetHistory", page_size=items, until_unix_ms=now)
        reader.until(lambda: call.begun)
        assert call.code in (None, Code.RESOURCE_EXHAUSTED)
        return not call.code

    for number in range(300):
        client.SetQos(selector={"cgroup": f"/{number:0480}"}, class_name="standard")
    # The past does not change, so each page of it keeps its size.
    now = client.GetHistory(page_size=1).entries[0].time_unix_ms
    small = next(items for items in itertools.count(1) if size_of(items + 1) > 4096)
    with Caller.of(server, os.geteuid(), window=0) as reader:
        room = 32 * MIB
        for items in 300, 30, small + 1:
            count, room = divmod(room, size_of(items))
            assert [is_held(items) for _ in range(count + 1)] == [True] * count + [False]
        assert is_held(small) and is_held(small) and not is_held(small + 1)
        reader.write(large := reader.open("ListClasses"), framed(padding(20000)), last=True)
        assert reader.outcome(large) == Code.RESOURCE_EXHAUSTED
        assert len(client.ListQos().assignments) == 300

        reader.admit(first := reader.calls[1])
        assert reader.outcome(first) == Code.OK and len(first.replies[0].entries) == 300
        wait_for(lambda: is_held(30), "the room that reading has made")


@needs_root
def test_requests_waiting_for_the_disk(stack):
    """Four at a time to an account, so it takes more connections than any user may have."""
    need_descriptors(8192)
    server = stack.enter_context(Server("[planner]\ninterval = 60s"))
    admins = [stack.enter_context(Caller.of(server, 0)) for _ in range(1025)]
    admins[0].ask("GetHistory")
    with stalled(server, "tierd-store"):
        calls = [(admin, admin.start("GetHistory")) for admin in admins[1:] for _ in range(3)]
        for admin in admins:
            admin.ask("ListClasses")
        calls += [(admin, admin.start("GetHistory")) for admin in admins]
        wait_for(lambda: any(admin.listen(0) or call.code for admin, call in calls), "a refusal")
        assert admins[0].code("DefineClass", qos_class={"name": "gold"}) == Code.RESOURCE_EXHAUSTED
        stack.enter_context(Caller.of(server, NOBODY)).ask("GetStatus")
    assert Counter(admin.outcome(call) for admin, call in calls) == {
        Code.OK: 4096, Code.RESOURCE_EXHAUSTED: 1}
    admins[0].ask("DefineClass", qos_class={"name": "gold"})
