"""What the module takes and gives."""
import os
from pathlib import Path

import pytest

import tierd
from tierd import _options, _settings

BAD_ARGUMENTS = [
    ("mask", -1, ValueError), ("mask", [1, -1], ValueError), ("mask", 1 << 2000, ValueError),
    ("mask", "1", TypeError), ("mask", [1.5], TypeError), ("mask", True, TypeError),
    ("mem_pressure", -1, ValueError), ("mem_pressure", "1G", TypeError),
    ("sample_interval", 0, ValueError), ("sample_interval", float("nan"), ValueError),
    ("sample_interval", 10**400, ValueError), ("overhead", 2, ValueError),
    ("qos", "", ValueError), ("qos", "a\0b", ValueError), ("qos", 3, TypeError),
    ("sources", ["magic"], ValueError),
]


def stubs_name_every_statistic():
    stubs = {}
    exec(Path(tierd.__file__).with_name("_native.pyi").read_text(), stubs)
    assert set(stubs["Stats"].__annotations__) == set(tierd.stats())


def bad_arguments_are_named_and_start_nothing():
    for name, value, error in BAD_ARGUMENTS:
        print(name, value)
        with pytest.raises(error, match=name.rstrip("s")):
            tierd.start(**{name: value})
        assert not tierd.stats()["started"]


def a_mask_is_bits_or_a_list():
    assert _settings.slow_nodes(0b1010) == _settings.slow_nodes([3, 1, 3]) == [1, 3]
    assert _settings.slow_nodes(0) == _settings.slow_nodes(None) == []


def the_environment_variable_is_parsed():
    os.environ["TIERD_PYTHON"] = "mask=1,2 Mem-Pressure=1.5GiB freeze overhead=1% qos=x"
    assert _options.from_environment() == dict(mask=[1, 2], mem_pressure=1.5 * 2**30, freeze=True,
                                               overhead=0.01, qos="x")
    os.environ["TIERD_PYTHON"] = "Off"
    assert _options.from_environment() is None
