"""Reads the examples out of the manual, and compares their output with the real one.

docs/testing.md, "Examples in the manual", describes the blocks and the directives.
"""
import dataclasses
import functools
import re

from harness import MIB, ROOT

PAGES = ["README.md", *sorted(str(path.relative_to(ROOT)) for path in ROOT.glob("docs/**/*.md"))]
SHELL_LANGUAGES = "console", "sh"
DIRECTIVE = re.compile(r"^ *<!-- test: (.*?) -->$", re.M)
BLOCK = re.compile(r"^(?P<directives>(?: *<!-- test: .* -->\n+)*)"
                   r"(?P<indent> *)```(?P<language>\w*)\n(?P<body>(?:.*\n)*?) *```$", re.M)


@dataclasses.dataclass
class Command:
    text: str
    line: int  # its last line in the page, counted from 1
    shown: list = None  # the lines of output below it; None where the page shows no output
    fails: bool = False
    hidden: bool = False

    @property
    def needs_the_checkout(self):
        """Such a command builds or installs, so it runs on the host."""
        return bool(re.match(r"(sudo )?(make\b|deploy/install-deps)", self.text))


@dataclasses.dataclass
class Block:
    line: int  # of the opening fence
    language: str
    body: list
    directives: list

    def arguments(self, name):
        return [text[len(name):].strip() for text in self.directives
                if text == name or text.startswith(name + " ")]

    def commands(self):
        if self.language not in SHELL_LANGUAGES:
            return []
        found = []
        for number, text in enumerate(self.body, self.line + 1):
            if found and found[-1].text.endswith("\\"):
                found[-1].text += "\n" + text
                found[-1].line = number
            elif self.language == "sh":
                if text and not text.startswith("#"):
                    found.append(Command(text, number))
            elif text.startswith("$ "):
                found.append(Command(text[2:], number, []))
            else:
                assert found, f"line {number}: output with no command above it"
                found[-1].shown.append(text)
        if self.arguments("fails"):
            found[-1].fails = True
        return found


class Page:
    def __init__(self, name, text=None):
        self.name = name
        self.text = (ROOT / name).read_text() if text is None else text
        self.directives = DIRECTIVE.findall(self.text)
        self.blocks = [
            Block(self.text.count("\n", 0, match.start("body")), match["language"],
                  [line.removeprefix(match["indent"]) for line in match["body"].splitlines()],
                  DIRECTIVE.findall(match["directives"]))
            for match in BLOCK.finditer(self.text)]

    def setting(self, name):
        """The argument of a directive that holds for the whole page."""
        return next((text.removeprefix(name + " ") for text in self.directives
                     if text.startswith(name + " ")), None)

    @property
    def machine(self):
        return self.setting("machine") or "slow-node"

    def commands(self):
        """In order, with the hidden steps, and without those that another test runs."""
        if self.setting("page covered by"):
            return []
        found = []
        for block in self.blocks:
            found += [Command(text, block.line, hidden=True) for text in block.arguments("run")]
            for path in block.arguments("file"):
                script = "\n".join([f"install -D -m 644 /dev/stdin {path} <<'END_OF_FILE'",
                                    *block.body, "END_OF_FILE"])
                found.append(Command(script, block.line, hidden=True))
            if not block.arguments("covered by"):
                found += block.commands()
        return found

    def host_commands(self):
        return [command for command in self.commands() if command.needs_the_checkout]

    def guest_commands(self):
        return [command for command in self.commands() if not command.needs_the_checkout]

    def guest_script(self):
        """The text that says which services the page needs."""
        return "\n".join(line for command in self.guest_commands()
                         for line in (command.text, *(command.shown or ())))


NUMBER, LARGE_SIZE, ANY_TEXT = "0", "1", "..."
UNITS = {"KiB": 1 << 10, "MiB": MIB, "GiB": 1 << 30, "TiB": 1 << 40}
TOKEN = re.compile(r"""
    (?P<any>(?<![.#+=-])\.\.\.(?![.#+=\]]))
  | (?P<size>\d+(?:\.\d+)?)\ (?P<unit>[KMGT]iB)(?!/s)
  | (?P<number>(?<!\S)-(?!\S) | 0x[0-9a-f]+ | \b(?=[a-f]*\d)[0-9a-f]{6,}\b
      | (?:\d+(?:[.,]\d+)*(?:\ ?(?:[KMGT]i?B|B|[KMGTk]|[num]?s|min|[mhd])(?![A-Za-z]))?)+)
  | (?P<word>[A-Za-z_]+)""", re.X)
# A page that shows a saving must not be satisfied by none, though the amount may differ a lot.
MIN_LARGE_SHOWN, MIN_LARGE_REAL = 32 * MIB, 8 * MIB


def shape(line, min_large):
    """The words of a line, with a placeholder for each number, or dash in place of one."""
    tokens = []
    for match in TOKEN.finditer(line):
        if match["size"]:
            is_large = float(match["size"]) * UNITS[match["unit"]] >= min_large
            tokens.append(LARGE_SIZE if is_large else NUMBER)
        elif match["number"]:
            tokens.append(NUMBER)
        else:
            tokens.append(match[0])
    return tokens


def matches(shown, output):
    """Does the real output have the shape of the lines that the page shows?"""
    patterns = []
    for tokens in filter(None, (shape(line, MIN_LARGE_SHOWN) for line in shown)):
        parts = {NUMBER: f"[{NUMBER}{LARGE_SIZE}] ", ANY_TEXT: r"(?:\S+ )*"}
        pattern = None if tokens == [ANY_TEXT] else "".join(
            parts.get(token, token + " ") for token in tokens)
        if not patterns or patterns[-1] != pattern:
            patterns.append(pattern)
    shapes = (shape(line, MIN_LARGE_REAL) for line in output.splitlines())
    lines = list(filter(None, ("".join(token + " " for token in tokens if token != ANY_TEXT)
                               for tokens in shapes)))

    @functools.cache
    def rest_matches(pattern_index, line_index):
        """A pattern takes one or more lines that fit it; None takes any number of any lines."""
        if pattern_index == len(patterns):
            return line_index == len(lines)
        pattern = patterns[pattern_index]
        if pattern is None and rest_matches(pattern_index + 1, line_index):
            return True
        for index in range(line_index, len(lines)):
            if pattern is not None and not re.fullmatch(pattern, lines[index]):
                return False
            if rest_matches(pattern_index + 1, index + 1):
                return True
        return False

    return rest_matches(0, 0)
