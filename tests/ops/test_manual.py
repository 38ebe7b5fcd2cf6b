"""Every command in the manual works as written, and prints what the manual shows."""
import re
import shlex

import pytest

from harness import ROOT, TIERCTL
from ops import manual
from ops.manual_pages import PAGES, SHELL_LANGUAGES, Page, matches
from ops.support import make, output_of, unless_sanitised

OTHER_LANGUAGES = "ini", "json", "yaml", "c", "cpp", "python", "diff", "text"
LOOKS_LIKE_A_COMMAND = re.compile(r" *(\$ |(sudo|tierctl|make|systemctl|kubectl) [a-z-])")
KNOWN_DIRECTIVE = re.compile(
    rf"run .+|fails|file \S+|(page )?covered by \S+|machine ({'|'.join(manual.MACHINES)})")
# Other goals take minutes to hours, or run this very test, so make only plans them.
GOALS_TO_RUN = [], ["install"]


def untested_examples(page):
    """Whatever would let a command or an output on the page escape the tests."""
    for block in page.blocks:
        if block.language in SHELL_LANGUAGES:
            if not block.commands():
                yield f"line {block.line}: the block has no command"
        elif block.language not in OTHER_LANGUAGES:
            yield f"line {block.line}: the block must name a known language"
        elif block.language == "text" and any(map(LOOKS_LIKE_A_COMMAND.match, block.body)):
            yield f"line {block.line}: commands belong in a console or sh block"
    if len(re.findall(r"^ *```", page.text, re.M)) != 2 * len(page.blocks):
        yield "a fence is malformed"
    attached = [text for block in page.blocks for text in block.directives]
    for text in page.directives:
        if not KNOWN_DIRECTIVE.fullmatch(text):
            yield f"unknown directive: {text}"
        elif text not in attached and not text.startswith(("machine ", "page ")):
            yield f"not directly above a block: {text}"
        elif "covered by" in text:
            path, _, function = text.split()[-1].partition("::")
            if not (ROOT / path).is_file() or f"def {function}(" not in (ROOT / path).read_text():
                yield f"no such test: {text}"


def test_no_example_escapes_the_tests():
    assert not [f"{name}: {fault}" for name in PAGES for fault in untested_examples(Page(name))]


@pytest.mark.parametrize("text", [
    "```\ntierctl status\n```\n",
    "```text\n$ tierctl status\n```\n",
    "```sh\ntierctl status\n",
    "<!-- test: skip -->\n```sh\ntrue\n```\n",
    "<!-- test: run true -->\nProse.\n```sh\ntrue\n```\n",
    "<!-- test: covered by tests/ops/test_manual.py::test_absent -->\n```sh\ntrue\n```\n"])
def test_an_example_that_escapes_is_noticed(text):
    assert list(untested_examples(Page("page.md", text)))


@pytest.mark.parametrize("shown, real, expected", [
    ("redis  1.5 GiB  2.0%  [###+...]  3m20s", "redis 900 MiB 11% [#......] 4s", True),
    ("a 1\na 2\nb", "a 7\nb", True),
    ("a\n...\nz", "a\nb\nc\nz", True),
    ("moved ... pages", "moved a few pages", True),
    ("saved 0 B", "saved 200 MiB", True),
    ("saved 200 MiB", "saved 12.0 KiB", False),
    ("is tiering", "is paused", False),
    ("a\nb", "b\na", False),
    ("a", "a\nwarning: b", False),
    ("a\n...\nz", "a\nb", False),
    ("", "a", False)])
def test_output_is_compared_by_shape(shown, real, expected):
    assert matches(shown.splitlines(), real) == expected


def test_the_examples_use_real_commands_and_options():
    """The quick stand-in for running each page, which takes minutes."""
    used = {}
    for block in (block for name in PAGES for block in Page(name).blocks):
        for command in block.commands():
            if match := re.search(r"\btierctl ([a-z][a-z-]+)(.*?)(?: -- |[|#]|$)", command.text):
                used.setdefault(match[1], set()).update(re.findall(r"--[a-z-]+", match[2]))
    assert "set-qos" in used
    general = output_of(TIERCTL, "--help")
    for name, options in used.items():
        text = general if name == "help" else general + output_of(TIERCTL, "help", name)
        assert options <= set(re.findall(r"--[a-z-]+", text)), name


def anchors(path):
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
            for heading in re.findall(r"^#+ (.*)", path.read_text(), re.M)}


def test_links_lead_somewhere():
    broken = []
    for name in PAGES:
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", Page(name).text, flags=re.S)
        for target, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose):
            path = (ROOT / name).parent / target if target else ROOT / name
            if not path.exists() or anchor and anchor not in anchors(path):
                broken.append(f"{name}: {target}#{anchor}")
    assert not broken


@unless_sanitised
def test_the_commands_that_build(tmp_path):
    for text in dict.fromkeys(command.text.removeprefix("sudo ") for name in PAGES
                              for command in Page(name).host_commands()):
        program, *arguments = shlex.split(text, comments=True)
        if program != "make":
            output_of(ROOT / program, *arguments)
        elif arguments in GOALS_TO_RUN:
            make(f"DESTDIR={tmp_path}", *arguments)
        else:
            make("--dry-run", "MAKE=true", *arguments)


@pytest.mark.long
@unless_sanitised
@pytest.mark.parametrize("name", [name for name in PAGES if Page(name).guest_commands()])
def test_a_page(name):
    page = Page(name)
    faults = manual.faults(page, manual.run_page(page))
    assert not faults, "\n\n".join(faults)


@pytest.mark.long
def test_the_example_of_the_guest():
    [command] = (command for block in Page("docs/testing.md").blocks for command in block.commands()
                 if "run-in-vm" in command.text)
    assert output_of("bash", "-c", command.text, cwd=ROOT).splitlines() == command.shown
