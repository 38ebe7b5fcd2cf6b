"""Nothing that a release offered is taken away or changed. Additions are free."""
import re
from pathlib import Path

import pytest

from harness import ROOT
from harness.stock_client import load_schema
from ops import interface, outputs

RELEASED = set(Path(__file__).with_name("released-interface.txt").read_text().splitlines())
PRINTED = {line for line in RELEASED if line.startswith(("json ", "csv "))}


def assert_kept(released, present):
    lost = released - present
    assert released and not lost, "users of a release rely on:\n" + "\n".join(sorted(lost))


def test_the_released_interface_is_intact():
    assert_kept(RELEASED - PRINTED, interface.declared())


def test_the_released_output_is_intact():
    try:
        assert_kept(PRINTED, outputs.present())
    except outputs.NoSampler as reason:
        pytest.skip(str(reason))


def test_a_renumbered_field_would_be_noticed():
    _, files = load_schema()
    next(message for file in files for message in file.message_type
         if message.name == "SetQosRequest").field[1].number = 9
    lost = {line for line in RELEASED if line.startswith("field ")} - set(interface.protocol(files))
    assert lost == {"field SetQosRequest.class_name = 2 string"}


@pytest.mark.parametrize("kind, pages", [
    (r"rpc \w+/|symbol (?=tier_)|metric ", "api monitoring"),
    (r"symbol (?=tobj_\w*[a-z]@)|inline ", "tierobj"),
    (r"python tierd\.(?:stats\(\)|start\S*) (?!needs)", "python"),
    (r"key \S+ |policy (?:\w+:)?|variable ", "*")], ids=["api", "c", "python", "settings"])
def test_the_manual_names_everything(kind, pages):
    text = "".join(page.read_text() for name in pages.split()
                   for page in ROOT.glob(f"docs/{name}.md"))
    names = re.findall(rf"^(?:{kind})([\w-]+)", "\n".join(interface.declared()), re.MULTILINE)
    assert names and not [name for name in names if not re.search(rf"`\$?{name}(?![\w-])", text)]
