"""Everything that a user of a release may rely on, a fact to a line."""
import functools
import json
import re
import subprocess
import sys

from google.protobuf.descriptor_pb2 import FieldDescriptorProto as Field

from harness import BUILD, ROOT, TIERCTL, TIERD, Server
from harness.stock_client import load_schema
from ops import outputs
from ops.support import METRICS, output_of, scrape
from python import support as python

# Structs that may gain fields at their end, beside those that begin with their own size.
FILLED_BY_THE_LIBRARY = {"tier_decision"}
HEADERS = "#include <tier.h>\n#include <tierobj.h>\n#include <tierobj/rewritten.h>\n"
INTERNAL = {"TIER_H", "TIER_API", "TOBJ_API", "TIEROBJ_CC_RUNNING"}
# Near no real name, so that it is answered with all of them.
NONSENSE = "z" * 12


def help_text(*command):
    return output_of(TIERCTL, "help", *command)


def commands():
    return re.findall(r"^  ([a-z-]+)  ", help_text().split("\n\n")[2], re.MULTILINE)


def protocol(files):
    """The names count as well as the numbers, because tierctl's JSON bears them."""
    for file in files:
        for service, method in ((s, m) for s in file.service for m in s.method):
            yield (f"rpc {service.name}/{method.name} {'stream ' * method.client_streaming}"
                   f"{method.input_type} -> {'stream ' * method.server_streaming}"
                   f"{method.output_type}").replace(".tierd.v1.", "")
        for message, field in ((m, f) for m in file.message_type for f in m.field):
            kind = field.type_name.split(".")[-1] or Field.Type.Name(field.type)[5:].lower()
            label = "repeated " * (field.label == Field.LABEL_REPEATED)
            if field.HasField("oneof_index"):
                label = f"oneof {message.oneof_decl[field.oneof_index].name} "
            yield f"field {message.name}.{field.name} = {field.number} {label}{kind}"
        for enum in file.enum_type:
            yield from (f"value {enum.name}.{value.name} = {value.number}" for value in enum.value)


def constants(declaration):
    value = -1
    for constant in declaration["inner"]:
        given = re.search(r'"kind": "ConstantExpr".*?"value": "(-?\d+)"', json.dumps(constant))
        value = int(given[1]) if given else value + 1
        if constant["name"].startswith(("TIER_", "TOBJ_")):
            yield f"constant {constant['name']} = {value}"


def members(declaration):
    name = declaration["name"]
    fields = [entry for entry in declaration["inner"] if entry["kind"] == "FieldDecl"]
    for position, field in enumerate(fields):
        yield f"member {name}[{position}] {field['name']} {field['type']['qualType']}"
    if fields[0]["name"] != "size" and name not in FILLED_BY_THE_LIBRARY:
        yield f"struct {name} of {len(fields)} members"


def clang(*options):
    return output_of("clang", *options, f"-I{BUILD}/include", "-xc", "-", input=HEADERS)


def is_public(name):
    return not name.endswith("_") and name not in INTERNAL


def libraries():
    exported = "\n".join(output_of("nm", "-D", "--defined-only", "-j", BUILD / "lib" / name)
                         for name in ("libtier.so", "libtierobj.so"))
    versions = dict(re.findall(r"(\w+)@@(\w+)", exported))
    tree = json.loads(clang("-fsyntax-only", "-Xclang", "-ast-dump=json"))
    for declaration in tree["inner"]:
        name = declaration.get("name", "")
        if name in versions and "type" in declaration:
            yield f"symbol {name}@{versions[name]} {declaration['type']['qualType']}"
        elif declaration.get("inline") and is_public(name):
            yield f"inline {name} {declaration['type']['qualType']}"
        elif declaration["kind"] == "EnumDecl":
            yield from constants(declaration)
        elif declaration.get("completeDefinition") and name.startswith(("tier_", "tobj_")):
            yield from members(declaration)
    macros = clang("-E", "-dM")
    for name, parameters in re.findall(r"#define ((?:TIER|TOBJ)_\w+)(\(.*?\))?", macros):
        if is_public(name):
            yield f"macro {name}" + re.sub(r"\w+", "_", parameters)


def flags(program, usage):
    for flag in re.findall(r"(?:^  |(?<=[a-z]), )(--[a-z-]+)(?=[ ,=]|$)", usage, re.MULTILINE):
        yield f"{program} {flag}"


def programs():
    for command in commands():
        yield from flags(f"tierctl {command}", help_text(command))
    yield from flags("tierd", output_of(TIERD, "--help"))
    yield from flags("tierobj-cc", output_of(BUILD / "bin/tierobj-cc", "--tobj-help"))
    yield from flags("python -m tierd", python.run([sys.executable, "-m", "tierd", "-h"]).stdout)
    with Server(METRICS) as server:
        yield from (f"metric {line}" for line in re.findall("# TYPE (.*)", scrape(server)))


def variables():
    for part in "server", "client", "cli", "shim":
        for path in (*(ROOT / part).rglob("*.c"), *(ROOT / part).rglob("*.py")):
            names = re.findall(r'"((?:TIERD|TIEROBJ)_[A-Z_]+)"', path.read_text())
            yield from (f"variable {name}" for name in names if is_public(name))


def refusal(text):
    """What tierd says of a configuration. The file always ends in a mistake, so it never starts."""
    server = Server(f"{text}\n{NONSENSE}")
    return subprocess.run(server.command, capture_output=True, text=True, timeout=60).stderr


def choices(text):
    return refusal(text).partition("choose from: ")[2].replace(",", " ").replace("NAME", "").split()


def configuration():
    for section in choices(f"[{NONSENSE}]"):
        heading = "[class example]" if section == "class" else f"[{section}]"
        yield from (f"key [{section}] {key}" for key in choices(f"{heading}\n{NONSENSE} = 1"))
    # The answer for a rule names only its limits.
    for key in "class", "comm", "pod", "unit", "cgroup":
        if "unknown setting" not in refusal(f"[rule]\n{key} = example"):
            yield f"key [rule] {key}"
    for policy in choices(f"[rule]\npolicy = {NONSENSE}"):
        yield f"policy {policy}"
        yield from (f"policy {policy}:{key}"
                    for key in choices(f"[rule]\npolicy = {policy}:{NONSENSE}=1"))


@functools.cache
def declared():
    """All but what has to be seen in a command's output."""
    return {*protocol(load_schema()[1]), *libraries(), *programs(), *variables(), *configuration(),
            *python.check("interface.describe").stdout.splitlines()}


if __name__ == "__main__":
    print(*sorted(declared() | outputs.present()), sep="\n")
