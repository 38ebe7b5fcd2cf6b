import pytest

from harness import Server


@pytest.fixture
def server():
    with Server() as running:
        yield running
