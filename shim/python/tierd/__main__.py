"""Run a Python program with memory tiering, without changing it."""
from __future__ import annotations

import sys

from tierd import _launcher, _options, _settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

USAGE = "usage: python -m tierd [OPTION...] [SCRIPT | -m MODULE | -c CODE | -] [ARGUMENT...]"


def print_help() -> None:
    print(f"{USAGE}\n\n{__doc__}\n")
    for name, (_, example, meaning) in _options.OPTIONS.items():
        option = f"--{name.replace('_', '-')}" + ("" if name == "freeze" else f" {example}")
        print(f"  {option:28}{meaning}")


def take_options(words: list[str]) -> dict[str, Any]:
    """Remove our options from the front of the words. The rest are the interpreter's."""
    arguments = _options.from_environment() or {}
    while words and (words[0] == "-h" or words[0].startswith("--") and words[0] != "--"):
        word = words.pop(0)
        if word in ("-h", "--help"):
            print_help()
            sys.exit()
        name, equals, text = word.removeprefix("--").partition("=")
        if not equals and name == "freeze":
            text = "yes"
        elif not equals and words:
            text = words.pop(0)
        arguments |= _options.parse(name, text)
    return arguments


def main() -> None:
    words = sys.argv[1:]
    try:
        arguments = take_options(words)
        if words[:2] == ["--", "-m"]:
            del words[0]
        _launcher.launch(words, _settings.check(**arguments))
    except ValueError as error:
        print(f"tierd: {error}\n{USAGE}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
