"""Run a Python program with memory tiering, without changing it."""
from __future__ import annotations

import importlib.util
import os
import runpy
import sys

import tierd
from tierd import _options

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

USAGE = "usage: python -m tierd [OPTION...] {SCRIPT | -m MODULE} [ARGUMENT...]"


def print_help() -> None:
    print(f"{USAGE}\n\n{__doc__}\n")
    for name, (_, example, meaning) in _options.OPTIONS.items():
        option = f"--{name.replace('_', '-')}" + ("" if name == "freeze" else f" {example}")
        print(f"  {option:28}{meaning}")


def take_options(words: list[str]) -> dict[str, Any]:
    """Remove our options from the front of the words."""
    arguments = _options.from_environment() or {}
    while words and words[0].startswith("-") and words[0] != "-m":
        word = words.pop(0)
        if word == "--":
            break
        if word in ("-h", "--help"):
            print_help()
            sys.exit()
        name, equals, text = word.removeprefix("--").partition("=")
        if not equals:
            text = "yes" if name == "freeze" else words.pop(0) if words else ""
        arguments |= _options.parse(name, text)
    return arguments


def main() -> None:
    words = sys.argv[1:]
    try:
        arguments = take_options(words)
        if words in ([], ["-m"]):
            raise ValueError("name a script or a module to run")
        if words[0] != "-m" and not os.path.exists(words[0]):
            raise ValueError(f"there is no file {words[0]}")
        if words[0] == "-m" and not importlib.util.find_spec(words[1].partition(".")[0]):
            raise ValueError(f"there is no module {words[1]}")
        tierd.start(**arguments)
    except ValueError as error:
        print(f"tierd: {error}\n{USAGE}", file=sys.stderr)
        sys.exit(2)

    if words[0] == "-m":
        sys.argv = words[1:]
        runpy.run_module(words[1], run_name="__main__", alter_sys=True)
    else:
        sys.argv = words
        if not getattr(sys.flags, "safe_path", sys.flags.isolated):
            sys.path[0] = os.path.dirname(os.path.realpath(words[0]))
        runpy.run_path(words[0], run_name="__main__")


if __name__ == "__main__":
    main()
