#!/usr/bin/python3
"""Give a process a class, list the workloads, and wait until tierd has found its pages.

usage: orchestrate.py PID CLASS [HOST:PORT CA CERTIFICATE KEY]

Needs grpcio and protobuf. The messages come from the installed description of the API, because
modules generated from it would be called tierd.v1, which the tierd module hides.
"""
import os
import sys
from pathlib import Path
from typing import Any, Callable

import grpc
from google.protobuf import descriptor_pb2, message_factory

PROTOSET = Path(os.environ.get("TIERD_PROTOSET", "/usr/share/tierd/api.protoset"))
TYPES = message_factory.GetMessages(
    descriptor_pb2.FileDescriptorSet.FromString(PROTOSET.read_bytes()).file)


def connect(address: str = "", *pem_files: str) -> grpc.Channel:
    if not address:
        return grpc.insecure_channel(
            "unix:" + os.environ.get("TIERD_SOCKET", "/run/tierd/tierd.sock"))
    ca, certificate, key = (Path(name).read_bytes() for name in pem_files)
    return grpc.secure_channel(address, grpc.ssl_channel_credentials(ca, key, certificate))


def main(pid: str, class_name: str, *remote: str) -> None:
    channel = connect(*remote)

    def method(kind: Any, path: str, request_name: str, reply_name: str) -> Callable[..., Any]:
        request, reply = TYPES[f"tierd.v1.{request_name}"], TYPES[f"tierd.v1.{reply_name}"]
        stub = kind(f"/tierd.v1.{path}", request.SerializeToString, reply.FromString)
        return lambda **fields: stub(request(**fields), timeout=60)

    watch = method(channel.unary_stream, "Events/Watch", "WatchRequest", "EventBatch")
    set_qos = method(channel.unary_unary, "Tiering/SetQos", "SetQosRequest", "Assignment")
    get_status = method(channel.unary_unary, "Tiering/GetStatus", "GetStatusRequest", "Status")

    batches = watch(selector={"pid": int(pid)})
    next(batches)  # empty: from here on no event is missed
    set_qos(selector={"pid": int(pid)}, class_name=class_name)

    token = ""
    while True:
        status = get_status(page_token=token)
        for workload in status.workloads:
            print(workload.pid, workload.comm, workload.class_name)
        if not (token := status.next_page_token):
            break

    for entry in (entry for batch in batches for entry in batch.entries):
        print(entry.event, entry.fast_bytes, entry.slow_bytes)
        if entry.event in ("placement", "released"):
            break


if __name__ == "__main__":
    if len(sys.argv) not in (3, 7):
        sys.exit(__doc__)
    main(*sys.argv[1:])
