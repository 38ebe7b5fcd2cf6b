"""Just enough HTTP/2 to be a bad client: it reads only when told to."""
import os
import socket
import struct

DATA, HEADERS, RESET, SETTINGS, CONTINUATION = 0, 1, 3, 4, 9
END_STREAM, END_HEADERS = 1, 4
PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"


def frame(kind, flags, stream, payload=b""):
    return len(payload).to_bytes(3, "big") + struct.pack(">BBI", kind, flags, stream) + payload


def connect(server, uid):
    """The kernel records the effective ids at the moment of connecting. Another user's group has
    the same number as they do.
    """
    connection, own, own_group = socket.socket(socket.AF_UNIX), os.geteuid(), os.getegid()
    os.setegid(own_group if uid == own else uid)
    os.seteuid(uid)
    try:
        connection.connect(str(server.socket))
    finally:
        os.seteuid(own)
        os.setegid(own_group)
    connection.settimeout(60)
    return connection


class RawClient:
    """It never acknowledges the server's settings, and so is not held to their limit on calls."""

    def __init__(self, server, uid):
        self.socket, self.stream = connect(server, uid), -1
        self.socket.sendall(PREFACE + frame(SETTINGS, 0, 0))

    def call(self, path, message=None):
        """The frames of a new call. Without a message it is left unfinished."""
        self.stream += 2
        headers = {":method": "POST", ":scheme": "http", ":path": path, ":authority": "tierd",
                   "content-type": "application/grpc", "te": "trailers"}
        frames = frame(HEADERS, END_HEADERS, self.stream, b"".join(
            bytes([0, len(name), *name.encode(), len(value), *value.encode()])
            for name, value in headers.items()))
        if message is None:
            return frames
        return frames + frame(DATA, END_STREAM, self.stream,
                              struct.pack(">BI", 0, len(message)) + message)

    def send(self, data):
        """False if the server has hung up."""
        try:
            self.socket.sendall(data)
        except ConnectionError:
            return False
        return True

    def await_text(self, text):
        """The server does not compress headers, so a status's message can be read as it is."""
        seen = b""
        while text not in seen:
            assert (more := self.socket.recv(1 << 20)), "the server hung up"
            seen += more
        return seen
