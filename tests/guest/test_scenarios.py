"""Runs every function under scenarios/ that is marked with @scenario, each in its own guest."""
import importlib
from pathlib import Path

import pytest

from harness import guest

for path in sorted(Path(__file__).with_name("scenarios").glob("*.py")):
    importlib.import_module(f"guest.scenarios.{path.stem}")


@pytest.mark.parametrize("scenario", [
    pytest.param(each, marks=[pytest.mark.long] if each.long else [],
                 id="-".join([each.function.__name__, *each.arguments, each.machine["kernel"]]))
    for each in guest.SCENARIOS])
def test_in_guest(scenario):
    guest.call(scenario.function, *scenario.arguments, **scenario.machine)
