"""A gRPC client that can be any user, and that sends and takes only as much as it is told to."""
import contextlib
import dataclasses
import functools
import re
import socket
import struct
import subprocess
import sys

import grpc
from google.protobuf import message_factory

from harness import MIB
from harness.limits import A_WHILE
from harness.raw_client import (CONTINUATION, DATA, END_HEADERS, END_STREAM, HEADERS, PREFACE,
                                RESET, SETTINGS, connect, frame)
from harness.stock_client import load_schema

PING, WINDOW_UPDATE, ACK = 6, 8, 1
HEADER_TABLE_SIZE, INITIAL_WINDOW_SIZE = 1, 4
FIRST_WINDOW, WIDE_WINDOW, LARGEST_FRAME = 65535, 1 << 30, 16384
CODES = {code.value[0]: code for code in grpc.StatusCode}
CONNECT = "import socket, sys; s = socket.socket(fileno=int(sys.argv[1])); " \
          "s.connect(sys.argv[2]); s.close(); print(flush=True); sys.stdin.read()"


@functools.cache
def methods():
    """{name: (path, request type, reply type)}"""
    pool, files = load_schema()
    factory = message_factory.MessageFactory(pool)
    return {method.name: (f"/{file.package}.{service.name}/{method.name}",
                          *(factory.GetPrototype(pool.FindMessageTypeByName(name[1:]))
                            for name in (method.input_type, method.output_type)))
            for file in files for service in file.service for method in service.method}


def framed(message):
    return struct.pack(">BI", 0, len(message)) + message


def request(method, **fields):
    return framed(methods()[method][1](**fields).SerializeToString())


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def padding(size):
    """A message of exactly this many bytes, over 16 KiB, whose only field no request has."""
    return b"\x7a" + varint(size - 4) + bytes(size - 4)


def literal(text):
    return (bytes([len(text)]) if len(text) < 127 else b"\x7f" + varint(len(text) - 127)) + \
        text.encode()


@contextlib.contextmanager
def connected_by_child(server, prefix=(), **options):
    """A process, and a socket that it has connected. It lives until its input is closed."""
    with socket.socket(socket.AF_UNIX) as connection, subprocess.Popen(
            [*prefix, sys.executable, "-ISc", CONNECT, str(connection.fileno()), server.socket],
            pass_fds=[connection.fileno()], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            **options) as child:
        assert child.stdout.readline(), "the child did not connect"
        connection.settimeout(60)
        yield child, connection


@dataclasses.dataclass
class Call:
    stream: int
    reply_type: type
    credit: int = 0  # what the server has granted beyond its initial window, less what was sent
    begun: bool = False
    data: bytes = b""
    replies: list = dataclasses.field(default_factory=list)
    code: grpc.StatusCode = None


class Caller:
    """A context manager. With window=0 no reply leaves the server until it is admit()ted.

    It does not acknowledge the server's settings, so it may have any number of calls open.
    """

    def __init__(self, connection, window=WIDE_WINDOW):
        self.socket, self.unread, self.calls = connection, b"", {}
        self.credit = self.initial_credit = FIRST_WINDOW
        # With no table, the server must spell out each status.
        settings = struct.pack(">HIHI", HEADER_TABLE_SIZE, 0, INITIAL_WINDOW_SIZE, window)
        self.socket.sendall(PREFACE + frame(SETTINGS, 0, 0, settings) +
                            frame(WINDOW_UPDATE, 0, 0, WIDE_WINDOW.to_bytes(4, "big")))

    @classmethod
    def of(cls, server, uid, **options):
        return cls(connect(server, uid), **options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def opening(self, method, **metadata):
        """A new call, and the frames that would begin it."""
        path, _, reply_type = methods()[method]
        call = Call(2 * len(self.calls) + 1, reply_type)
        self.calls[call.stream] = call
        headers = {":method": "POST", ":scheme": "http", ":path": path, ":authority": "tierd",
                   "content-type": "application/grpc", "te": "trailers", **metadata}
        block = b"".join(b"\0" + literal(name) + literal(value) for name, value in headers.items())
        return call, b"".join(
            frame(CONTINUATION if at else HEADERS, END_HEADERS * (at + LARGEST_FRAME >= len(block)),
                  call.stream, block[at:at + LARGEST_FRAME])
            for at in range(0, len(block), LARGEST_FRAME))

    def open(self, method, **metadata):
        call, frames = self.opening(method, **metadata)
        self.socket.sendall(frames)
        return call

    def room(self, call):
        return min(self.credit, self.initial_credit + call.credit)

    def write(self, call, data, last=False):
        """As fast as flow control allows, and no further once the call has ended."""
        data = memoryview(data)
        while data and not call.code:
            self.until(lambda: self.room(call) > 0 or call.code)
            size = max(0, min(self.room(call), len(data), LARGEST_FRAME))
            self.socket.sendall(frame(DATA, END_STREAM * (last and size == len(data)), call.stream,
                                      bytes(data[:size])))
            self.credit, call.credit, data = self.credit - size, call.credit - size, data[size:]

    def start(self, method, **fields):
        self.write(call := self.open(method), request(method, **fields), last=True)
        return call

    def admit(self, call):
        self.socket.sendall(frame(WINDOW_UPDATE, 0, call.stream, WIDE_WINDOW.to_bytes(4, "big")))

    def cancel(self, call):
        self.socket.sendall(frame(RESET, 0, call.stream, (8).to_bytes(4, "big")))

    def outcome(self, call):
        return self.until(lambda: call.code)

    def code(self, method, **fields):
        """How a call ends; or OK as soon as there is a reply, which leaves a stream open."""
        call = self.start(method, **fields)
        return self.until(lambda: call.code or call.replies and grpc.StatusCode.OK)

    def ask(self, method, **fields):
        assert self.outcome(call := self.start(method, **fields)) == grpc.StatusCode.OK, call
        return call.replies[0]

    def attach(self, **report):
        """Registers the process that connected as a shim, and sends a report."""
        call = self.open("Attach")
        self.write(call, request("Attach", registration={}) + request("Attach", report=report))
        return call

    def overlap_large_requests(self, count, until_one_ends=False):
        """Leaves so many requests of 1 MiB a byte short for a while. Returns how they end."""
        whole, calls = framed(padding(MIB)), []
        for _ in range(count):
            calls.append(self.open("ListClasses"))
            self.write(calls[-1], whole[:-1])
        if until_one_ends:
            self.until(lambda: any(call.code for call in calls))
        else:
            self.listen(A_WHILE)
        for call in calls:
            self.write(call, whole[-1:], last=True)
            self.outcome(call)
        return [call.code for call in calls]

    def until(self, condition):
        while not (value := condition()):
            self._receive()
        return value

    def listen(self, seconds):
        """Takes what comes, until nothing has for so long."""
        self.socket.settimeout(seconds)
        with contextlib.suppress(TimeoutError, BlockingIOError):
            self.until(lambda: False)
        self.socket.settimeout(60)

    def _receive(self):
        if not (more := self.socket.recv(1 << 20)):
            raise ConnectionResetError("the server hung up")
        data, at = self.unread + more, 0
        while (end := at + 9 + int.from_bytes(data[at:at + 3], "big")) <= len(data):
            self._take(*struct.unpack_from(">BBI", data, at + 3), data[at + 9:end])
            at = end
        self.unread = data[at:]

    def _take(self, kind, flags, stream, payload):
        call = self.calls.get(stream)
        if kind == SETTINGS:
            self.initial_credit = dict(struct.iter_unpack(">HI", payload)).get(
                INITIAL_WINDOW_SIZE, self.initial_credit)
        elif kind == PING and not flags & ACK:
            self.socket.sendall(frame(PING, ACK, 0, payload))
        elif kind == WINDOW_UPDATE:
            (call or self).credit += int.from_bytes(payload, "big")
        elif kind == RESET:
            call.code = call.code or grpc.StatusCode.CANCELLED
        elif kind == HEADERS:
            call.begun = True
            if status := re.search(rb"grpc-status(?:\x01(\d)|\x02(\d\d))", payload):
                call.code = CODES[int(status[1] or status[2])]
        elif kind == DATA:
            call.data += payload
            while (end := 5 + int.from_bytes(call.data[1:5], "big")) <= len(call.data):
                call.replies.append(call.reply_type.FromString(call.data[5:end]))
                call.data = call.data[end:]
