#!/usr/bin/python3
"""Keep a host's classes and assignments as a file wants them, whoever else changes them.

usage: reconcile.py OWNER FILE

FILE is an ApplyRequest in protobuf's JSON form, and is read again at each pass:

    {"assignments": [{"selector": {"unit": "redis"}, "class_name": "standard",
                      "limits": {"fast_max_bytes": 2147483648}}]}

Needs grpcio and protobuf. The messages come from the installed description of the API.
"""
import os
import sys
import time
from pathlib import Path
from typing import Any, Iterator

import grpc
from google.protobuf import descriptor_pb2, json_format, message_factory

PROTOSET = Path(os.environ.get("TIERD_PROTOSET", "/usr/share/tierd/api.protoset"))
TYPES = message_factory.GetMessages(
    descriptor_pb2.FileDescriptorSet.FromString(PROTOSET.read_bytes()).file)
ASSIGNMENTS_PER_MESSAGE = 1000  # a message may have 1 MiB
RESYNC_S = 60  # the longest between two passes
RETRY_S = 1


def method(kind: Any, path: str, request: str, reply: str) -> Any:
    return kind(f"/tierd.v1.{path}", TYPES[f"tierd.v1.{request}"].SerializeToString,
                TYPES[f"tierd.v1.{reply}"].FromString)


def in_parts(wanted: Any, owner: str) -> Iterator[Any]:
    request = TYPES["tierd.v1.ApplyRequest"]
    yield request(owner=owner, prune=True, classes=wanted.classes, more=True)
    for first in range(0, len(wanted.assignments), ASSIGNMENTS_PER_MESSAGE):
        yield request(assignments=wanted.assignments[first:first + ASSIGNMENTS_PER_MESSAGE],
                      more=True)
    yield request()


def make_a_pass(channel: grpc.Channel, owner: str, path: Path) -> None:
    """Apply the file, and return once something of this owner's differs from it."""
    apply = method(channel.stream_unary, "Fleet/Apply", "ApplyRequest", "ApplyResponse")
    export = method(channel.unary_stream, "Fleet/Export", "ExportRequest", "ExportResponse")
    watch = method(channel.unary_stream, "Events/Watch", "WatchRequest", "EventBatch")

    wanted = json_format.Parse(path.read_text(), TYPES["tierd.v1.ApplyRequest"]())
    applied = apply(in_parts(wanted, owner), timeout=60)
    print(f"{applied.created} created, {applied.updated} updated, {applied.removed} removed, "
          f"{applied.unchanged} unchanged", flush=True)

    listed, *_ = export(TYPES["tierd.v1.ExportRequest"](owner=owner), timeout=60)
    if listed.etag != applied.etag:
        return  # somebody came in between
    request = TYPES["tierd.v1.WatchRequest"](resume_after=listed.sequence, changes_only=True)
    for batch in watch(request, timeout=RESYNC_S):
        for entry in batch.entries:
            if owner in (entry.change.assignment_before.owner, entry.change.class_before.owner):
                print(f"{entry.event} {entry.assignment or entry.class_name} {entry.detail}")
                return


def main(owner: str, path: str) -> None:
    channel = grpc.insecure_channel(
        "unix:" + os.environ.get("TIERD_SOCKET", "/run/tierd/tierd.sock"))
    while True:
        try:
            make_a_pass(channel, owner, Path(path))
        except grpc.RpcError as failure:
            # These two only say that it is time to list again.
            if failure.code() not in (grpc.StatusCode.DEADLINE_EXCEEDED,
                                      grpc.StatusCode.OUT_OF_RANGE):
                print(f"{failure.code().name}: {failure.details()}", file=sys.stderr)
                time.sleep(RETRY_S)
        except (OSError, json_format.ParseError) as failure:
            print(failure, file=sys.stderr)
            time.sleep(RETRY_S)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
