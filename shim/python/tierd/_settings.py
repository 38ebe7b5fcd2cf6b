"""Checks the arguments of start() and puts them in the form that the extension takes."""
from __future__ import annotations

import sys

import tierd._native as _native

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any

MAX_NODES = 1024
ALWAYS = 2**64 - 1


def _integer(what: str, value: object) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{what} must be an integer, not {value!r}")
    return int(value.__index__())


def _number(what: str, value: object, low: float, high: float, meaning: str) -> float:
    if isinstance(value, bool) or not hasattr(value, "__float__"):
        raise TypeError(f"{what} must be {meaning}, not {value!r}")
    if not low <= value <= high:  # type: ignore[operator]
        raise ValueError(f"{what} must be {meaning}, not {value!r}")
    return float(value.__float__())


def slow_nodes(mask: int | Iterable[int] | None) -> list[int]:
    if mask is None:
        return []
    if hasattr(mask, "__iter__") and not isinstance(mask, (str, bytes)):
        nodes = {_integer("a node in mask", node) for node in mask}
    else:
        bits = _integer("mask, unless it is a list of nodes,", mask)
        if bits < 0:
            raise ValueError(f"mask must not be negative, but is {bits}")
        nodes = {node for node in range(bits.bit_length()) if bits >> node & 1}
    if not all(0 <= node < MAX_NODES for node in nodes):
        raise ValueError(f"mask must name nodes from 0 to {MAX_NODES - 1}")
    return sorted(nodes)


def pressure_bytes(size: float | None) -> int:
    if size is None:
        return ALWAYS
    return min(int(_number("mem_pressure", size, 0, 2**100, "a number of bytes")), ALWAYS)


def interval_ns(milliseconds: float | None) -> int:
    return int(1e6 * _number("sample_interval", 400 if milliseconds is None else milliseconds,
                             1, 3_600_000, "from 1 to 3600000 milliseconds"))


def overhead_share(share: float | None) -> float:
    return _number("overhead", 0.01 if share is None else share, 0.001, 1,
                   "a fraction from 0.001 to 1")


def source_names(wanted: Iterable[str] | None) -> list[str] | None:
    if wanted is None:
        return None
    names, known = {wanted} if isinstance(wanted, str) else set(wanted), _native.source_names()
    for source in names.difference(known):
        raise ValueError(f"there is no source named {source!r}; there are: {', '.join(known)}")
    return sorted(names)


def name(what: str, value: str | None) -> str | None:
    if value is None:
        return None
    if not isinstance(value, str):
        raise TypeError(f"{what} must be a name, not {value!r}")
    if not 0 < len(value) < 64 or not value.isprintable():
        raise ValueError(f"{what} must be a name of 1 to 63 characters, not {value!r}")
    return value


def check(mask: int | Iterable[int] | None = None, mem_pressure: float | None = None,
          sample_interval: float | None = None, *, qos: str | None = None,
          policy: str | None = None, freeze: bool = False, overhead: float | None = None,
          sources: Iterable[str] | None = None) -> dict[str, Any]:
    """The same arguments as plain values, which can be used again and sent to another process."""
    return dict(mask=slow_nodes(mask), mem_pressure=pressure_bytes(mem_pressure),
                sample_interval=interval_ns(sample_interval) / 1e6, qos=name("qos", qos),
                policy=name("policy", policy), freeze=bool(freeze),
                overhead=overhead_share(overhead), sources=source_names(sources))


def for_extension(mask: list[int], mem_pressure: int, sample_interval: float, qos: str | None,
                  policy: str | None, freeze: bool, overhead: float, sources: list[str] | None
                  ) -> tuple[bytes, int, int, float, int, str, str, bool, bool]:
    source_bits = sum(1 << bit for bit, source in enumerate(_native.source_names())
                      if sources is None or source in sources)
    grades = policy == "mtp" or bool({"userfaultfd", "soft-dirty"}.intersection(sources or ()))
    return (b"".join(node.to_bytes(4, sys.byteorder) for node in mask), mem_pressure,
            interval_ns(sample_interval), overhead, source_bits, qos or "", policy or "", freeze,
            grades)
