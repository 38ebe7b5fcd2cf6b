import contextlib
import tempfile

import pytest

from harness import Server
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


@pytest.fixture
def stack():
    """Name it after `server`, so that what is on it ends first."""
    with contextlib.ExitStack() as exits:
        yield exits
