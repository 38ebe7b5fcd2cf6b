"""Nothing that a release offered is taken away or changed. Additions are free."""
import re
from pathlib import Path

from harness import ROOT
from harness.stock_client import load_schema
from ops import interface

RELEASED = set(Path(__file__).with_name("released-interface.txt").read_text().splitlines())


def test_the_released_interface_is_intact():
    lost = RELEASED - set(interface.present())
    assert not lost, "released clients rely on:\n" + "\n".join(sorted(lost))


def test_a_renumbered_field_would_be_noticed():
    _, files = load_schema()
    next(message for file in files for message in file.message_type
         if message.name == "SetQosRequest").field[1].number = 9
    lost = {line for line in RELEASED if line.startswith("field ")} - set(interface.protocol(files))
    assert lost == {"field SetQosRequest.class_name = 2 string"}


def test_the_manual_covers_every_method_function_and_metric():
    text = "".join((ROOT / "docs" / name).read_text() for name in ("api.md", "monitoring.md"))
    names = re.findall(r"^(?:rpc \w+/|symbol (?=tier_)|metric )(\w+)",
                       "\n".join(interface.present()), re.MULTILINE)
    assert names and not [name for name in names if not re.search(rf"`{name}\b", text)]
