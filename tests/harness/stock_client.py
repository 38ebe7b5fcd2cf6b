"""Debian's Python gRPC client, built from nothing but the .proto files."""
import subprocess

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from harness import ROOT


def failure_of(call, *arguments, **fields):
    """The status with which the call fails."""
    try:
        call(*arguments, **fields)
    except grpc.RpcError as failure:
        return failure.code()
    raise AssertionError("the call succeeded")


def load_schema():
    protos = sorted((ROOT / "proto" / "tierd").rglob("*.proto"))
    files = descriptor_pb2.FileDescriptorSet.FromString(subprocess.run(
        ["protoc", "-I", ROOT / "proto", "--include_imports", "-o", "/dev/stdout", *protos],
        check=True, stdout=subprocess.PIPE).stdout).file
    pool = descriptor_pool.DescriptorPool()
    for file in files:
        pool.Add(file)
    return pool, files


class StockClient:
    """client.SetQos(selector={"pid": 1}, ...) calls that method, of whichever service has it."""

    def __init__(self, server, channel=None):
        self.pool, self.files = load_schema()
        self.factory = message_factory.MessageFactory(self.pool)
        self.channel = channel or grpc.insecure_channel(f"unix:{server.socket}")
        self.methods = {method.name: (f"{file.package}.{service.name}", method)
                        for file in self.files for service in file.service
                        for method in service.method}
        self.called = set()

    def __getattr__(self, name):
        service, method = self.methods[name]
        request, reply = (self.factory.GetPrototype(self.pool.FindMessageTypeByName(full[1:]))
                          for full in (method.input_type, method.output_type))
        kind = self.channel.unary_stream if method.server_streaming else self.channel.unary_unary
        stub = kind(f"/{service}/{name}", request.SerializeToString, reply.FromString)
        self.called.add(name)
        return lambda **fields: stub(request(**fields), timeout=60)

    def attach(self, messages):
        """Send dicts on the shims' stream, and iterate over the decisions."""
        request, reply = (self.factory.GetPrototype(self.pool.FindMessageTypeByName(name))
                          for name in ("tierd.v1.ShimMessage", "tierd.v1.Decision"))
        stub = self.channel.stream_stream("/tierd.v1.Shim/Attach", request.SerializeToString,
                                          reply.FromString)
        return stub((request(**fields) for fields in messages), timeout=60)
