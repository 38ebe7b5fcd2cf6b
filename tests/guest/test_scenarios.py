"""Runs every function under scenarios/ that is marked with @scenario, each in its own guest."""
import importlib
from pathlib import Path

import pytest

from harness import guest

for path in sorted(Path(__file__).with_name("scenarios").glob("*.py")):
    importlib.import_module(f"guest.scenarios.{path.stem}")


@pytest.mark.parametrize("function, kernel, machine", [
    pytest.param(*entry, id=f"{entry[0].__name__}-{entry[1]}") for entry in guest.SCENARIOS])
def test_in_guest(function, kernel, machine):
    guest.call(function, kernel=kernel, **machine)
