"""Carries start() over to the children that multiprocessing spawns, which inherit no memory.

Each Process copies its parent's settings, and a spawned one is sent them as a pickle. Ours is a
setting that calls start() when it is unpickled.
"""
from __future__ import annotations

import sys

import tierd

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_arguments: dict[str, Any] | None = None


class _Setting:
    def __reduce__(self) -> tuple[Any, ...]:
        from importlib.machinery import PathFinder
        if _arguments is None or not PathFinder.find_spec("tierd"):
            return type(None), ()
        return _start_in_child, (_arguments,)


def _start_in_child(arguments: dict[str, Any]) -> _Setting:
    if not tierd.stats()["started"]:
        try:
            tierd.start(**arguments)
        except (OSError, RuntimeError) as error:
            print(f"tierd: cannot start: {error}; the program carries on", file=sys.stderr)
    return _Setting()


def _add_setting() -> bool:
    current = getattr(sys.modules.get("multiprocessing.process"), "_current_process", None)
    if current is not None:
        current._config["tierd"] = _Setting()
    return current is not None


class _ImportWatch:
    """Finds no module. Importing multiprocessing ourselves would slow every program's start."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name.startswith("multiprocessing."):
            _add_setting()


_WATCH = _ImportWatch()


def pass_on(arguments: dict[str, Any] | None) -> None:
    global _arguments
    _arguments = arguments
    watching = _WATCH in sys.meta_path
    if arguments is None and watching:
        sys.meta_path.remove(_WATCH)
    elif arguments is not None and not _add_setting() and not watching:
        sys.meta_path.insert(0, _WATCH)
