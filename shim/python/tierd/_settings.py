"""Checks the arguments of start() and puts them in the form that the extension takes."""
from __future__ import annotations

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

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


def slow_nodes(mask: int | Iterable[int] | None) -> bytes:
    if mask is None:
        return b""
    if hasattr(mask, "__iter__") and not isinstance(mask, (str, bytes)):
        nodes = {_integer("a node in mask", node) for node in mask}
    else:
        bits = _integer("mask, unless it is a list of nodes,", mask)
        if bits < 0:
            raise ValueError(f"mask must not be negative, but is {bits}")
        nodes = {node for node in range(bits.bit_length()) if bits >> node & 1}
    if not all(0 <= node < MAX_NODES for node in nodes):
        raise ValueError(f"mask must name nodes from 0 to {MAX_NODES - 1}")
    return b"".join(node.to_bytes(4, sys.byteorder) for node in sorted(nodes))


def pressure_bytes(size: float | None) -> int:
    if size is None:
        return ALWAYS
    return min(int(_number("mem_pressure", size, 0, 2**100, "a number of bytes")), ALWAYS)


def interval_ns(milliseconds: float | None) -> int:
    return int(1e6 * _number("sample_interval", 400 if milliseconds is None else milliseconds,
                             1, 3_600_000, "from 1 to 3600000 milliseconds"))


def overhead_share(share: float | None) -> float:
    return _number("overhead", 0.018 if share is None else share, 0.001, 1,
                   "a fraction from 0.001 to 1")


def source_bits(wanted: Iterable[str] | None, known: list[str]) -> int:
    names = set(known if wanted is None else [wanted] if isinstance(wanted, str) else wanted)
    for source in names.difference(known):
        raise ValueError(f"there is no source named {source!r}; there are: {', '.join(known)}")
    return sum(1 << known.index(source) for source in names)


def name(what: str, value: str | None) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        raise TypeError(f"{what} must be a name, not {value!r}")
    if not 0 < len(value) < 64 or not value.isprintable():
        raise ValueError(f"{what} must be a name of 1 to 63 characters, not {value!r}")
    return value
