"""Memory tiering for CPython: finds this process's hot pages and reports them to tierd.

    import tierd

    with tierd.start(qos="background"):
        run()
"""
from __future__ import annotations

import atexit
import gc
import os
import sys

if sys.implementation.name != "cpython" or not (3, 10) <= sys.version_info[:2] <= (3, 14):
    raise ImportError("tierd needs CPython 3.10 to 3.14, and this is %s %d.%d"
                      % (sys.implementation.name, *sys.version_info[:2]))

try:
    import tierd._native as _native
except ModuleNotFoundError:
    raise ImportError("tierd was not built for this interpreter (%s); install it with that "
                      "interpreter's pip" % sys.executable) from None

from tierd import _children, _settings

TYPE_CHECKING = False  # importing typing would take longer than all of this
if TYPE_CHECKING:
    from collections.abc import Iterable

    from tierd._native import Stats

__all__ = ["Session", "end", "start", "stats", "temperatures"]
__version__ = "0.1.0"

_hooked = False
_froze = False


class Session:
    """What start() returns. As a context manager it calls end() on leaving."""

    def __enter__(self) -> Session:
        return self

    def __exit__(self, *exception: object) -> None:
        end()


def start(mask: int | Iterable[int] | None = None, mem_pressure: float | None = None,
          sample_interval: float | None = None, *, qos: str | None = None,
          policy: str | None = None, freeze: bool = False, overhead: float | None = None,
          sources: Iterable[str] | None = None) -> Session:
    """Start sampling and register with the server. A second call replaces the first.

    mask: the slow nodes to demote to, as a bit mask or a list. None: any.
    mem_pressure: sample only while this process can get fewer bytes, by the fast nodes' free
        memory and its cgroup's limits. None: always.
    sample_interval: milliseconds between samples; eight make a window. None: 400.
    qos, policy: the class and policy to use unless an operator has assigned others.
    freeze: call gc.freeze() now and whenever the heap has grown and settled, so that full
        collections leave it alone. end() calls gc.unfreeze().
    overhead: the share of the process's CPU time that sampling may cost. None: 0.01.
    sources: which of "accessed", "userfaultfd", "soft-dirty" and "faults" to use.
        None: "accessed", and the others where it fails or most of the heap is hot.
    """
    global _froze
    arguments = _settings.check(mask, mem_pressure, sample_interval, qos=qos, policy=policy,
                                freeze=freeze, overhead=overhead, sources=sources)
    if sys.is_finalizing():
        return Session()
    _install_hooks()
    _native.start(*_settings.for_extension(**arguments))
    _children.pass_on(arguments)
    if freeze:
        # Objects that the program froze itself are not ours to thaw.
        _froze = _froze or gc.get_freeze_count() == 0
        gc.freeze()
    else:
        _thaw()
    return Session()


def end() -> None:
    """Stop sampling, leave the server and free what start() took. Does nothing if not started."""
    _native.end()
    _children.pass_on(None)
    _thaw()


def stats() -> Stats:
    """What has been found so far, and what it has cost."""
    return _native.stats()


def temperatures() -> list[tuple[int, int, int]]:
    """The heap as (start, end, temperature): 0 is idle, 50 to 100 is hot, unknown is left out."""
    return _native.temperatures()


def _thaw() -> None:
    global _froze
    if _froze:
        _froze = False
        gc.unfreeze()


def _install_hooks() -> None:
    global _hooked
    if not _hooked:
        _hooked = True
        os.register_at_fork(before=_native.before_fork,
                            after_in_parent=_native.after_fork_in_parent,
                            after_in_child=_native.after_fork_in_child)
        atexit.register(_native.end)
