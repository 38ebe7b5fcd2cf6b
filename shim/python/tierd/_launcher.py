"""Runs the real interpreter on the user's program, with tierd started before the program's turn.

Running the program from Python instead would show in its tracebacks, its __main__ and its exit.
"""
from __future__ import annotations

import marshal
import os
import sys

import tierd

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, NoReturn

VARIABLE = "TIERD_PYTHON_LAUNCH"  # lasts only until the new interpreter has read it
PACKAGE = os.path.dirname(os.path.abspath(__file__))


def _interpreter_words() -> list[str]:
    """The command as it was given, up to `-m tierd`, which may also be written as -umtierd."""
    words = sys.orig_argv[:len(sys.orig_argv) - len(sys.argv) + 1]
    last = words.pop()
    options = (last.rpartition("tierd")[0] if last.startswith("-") else words.pop())[:-1]
    return words if options == "-" else [*words, options]


def launch(words: list[str], arguments: dict[str, Any]) -> NoReturn:
    environment = dict(os.environ)
    path = environment.get("PYTHONPATH")
    environment[VARIABLE] = marshal.dumps((arguments, path)).hex()
    if sys.flags.no_site:
        raise ValueError("python -S leaves no way to start before the program; call tierd.start()")
    # Under -E and -I only an installed module is found, and then its tierd.pth does the work.
    if not sys.flags.ignore_environment:
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [f"{PACKAGE}/_launch", path]))
    elif not os.path.exists(f"{PACKAGE}.pth") or os.path.dirname(PACKAGE) not in sys.path[
            not getattr(sys.flags, "safe_path", sys.flags.isolated):]:
        raise ValueError("python -E needs the module to be installed")
    tierd.end()
    os.execve(sys.executable, [*_interpreter_words(), *words], environment)


def resume() -> None:
    if VARIABLE not in os.environ:
        return
    arguments, path = marshal.loads(bytes.fromhex(os.environ.pop(VARIABLE)))
    if path is None:
        os.environ.pop("PYTHONPATH", None)
    else:
        os.environ["PYTHONPATH"] = path
    try:
        tierd.start(**arguments)
    except (OSError, RuntimeError) as error:
        print(f"tierd: cannot start: {error}; the program carries on", file=sys.stderr)
