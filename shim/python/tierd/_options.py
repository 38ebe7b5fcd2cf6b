"""The arguments of start() as text, for `python -m tierd` and $TIERD_PYTHON."""
from __future__ import annotations

import os
import sys

import tierd

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

YES, NO = ("1", "on", "yes", "true"), ("", "0", "off", "no", "false")

_tried = False


def _mask(text: str) -> int | list[int]:
    return [int(node) for node in text.split(",") if node] if "," in text else int(text, 0)


def _size(text: str) -> float:
    digits = text.lower().removesuffix("b").removesuffix("i")
    if digits[-1:] in ("k", "m", "g", "t"):
        return float(digits[:-1]) * (1024 << 10 * "kmgt".index(digits[-1]))
    return float(digits)


def _fraction(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def _switch(text: str) -> bool:
    if text.lower() not in YES + NO:
        raise ValueError(text)
    return text.lower() in YES


# For each argument: its parser, an example, and its help.
OPTIONS: dict[str, tuple[Callable[[str], object], str, str]] = {
    "mask": (_mask, "0x6", "slow nodes, as a bit mask or a list with a comma: 1,2"),
    "mem_pressure": (_size, "1G", "sample only while the process can get less memory"),
    "sample_interval": (float, "250", "milliseconds between samples"),
    "qos": (str, "background", "the class to register in"),
    "policy": (str, "mtp", "the policy to ask for"),
    "freeze": (_switch, "yes", "keep full collections off the heap, with gc.freeze()"),
    "overhead": (_fraction, "1%", "the share of CPU time that sampling may cost"),
    "sources": (lambda text: list(filter(None, text.split(","))), "accessed,faults",
                "the sources to try"),
}


def parse(name: str, text: str) -> dict[str, Any]:
    key = name.lower().replace("-", "_")
    if key not in OPTIONS:
        raise ValueError(f"there is no option {name!r}; there are: {', '.join(OPTIONS)}")
    parser, example, _ = OPTIONS[key]
    try:
        return {key: parser(text)}
    except ValueError:
        raise ValueError(f"{name} takes a value such as {example}, not {text!r}") from None


def from_environment() -> dict[str, Any] | None:
    """The arguments in $TIERD_PYTHON, or None if it is off."""
    setting = os.environ.get("TIERD_PYTHON", "").strip()
    if setting.lower() in NO:
        return None
    arguments: dict[str, Any] = {}
    for word in [] if setting.lower() in YES else setting.split():
        name, equals, text = word.partition("=")
        arguments |= parse(name, text if equals or name != "freeze" else "yes")
    return arguments


def start_from_environment() -> None:
    """Run by tierd.pth. A mistake in the variable must not stop every program on a platform."""
    global _tried
    if _tried:  # in a virtual environment, site reads each .pth file twice
        return
    _tried = True
    try:
        if (arguments := from_environment()) is not None:
            tierd.start(**arguments)
    except (ValueError, OSError, RuntimeError) as error:
        print(f"tierd: ignoring TIERD_PYTHON: {error}", file=sys.stderr)
