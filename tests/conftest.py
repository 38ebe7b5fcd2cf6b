import contextlib
import os
import tempfile

import grpc
import pytest

from harness import Server
from harness.caller import Caller
from harness.stock_client import StockClient


@pytest.fixture
def state_in_memory(monkeypatch):
    """Name it before `server`, in a test that would otherwise wait for a thousand syncs."""
    monkeypatch.setattr(tempfile, "tempdir", "/dev/shm")


def pytest_collection_modifyitems(items):
    """The guest scenarios take longest, so they start first."""
    items.sort(key=lambda item: item.path.parent.name != "guest")


@pytest.fixture
def server():
    with Server() as running:
        yield running


@pytest.fixture
def client(server):
    stock = StockClient(server)
    with stock.channel:
        yield stock


@pytest.fixture(scope="session")
def uncapped_calls():
    """For a test that has more than 128 calls on a connection, by not acknowledging the limit."""
    with Server() as probed, Caller.of(probed, os.geteuid()) as caller:
        caller.socket.sendall(b"".join(caller.opening("GetQos")[1] for _ in range(128)))
        if caller.code("ListClasses") == grpc.StatusCode.CANCELLED:
            pytest.skip("this gRPC itself holds every client to 128 calls on a connection")


@pytest.fixture
def stack():
    """Name it after `server`, so that what is on it ends first."""
    with contextlib.ExitStack() as exits:
        yield exits
