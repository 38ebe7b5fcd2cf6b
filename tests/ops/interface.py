"""Everything that a released client may rely on, a fact to a line."""
import json
import re
import subprocess

from google.protobuf.descriptor_pb2 import FieldDescriptorProto as Field

from harness import BUILD, TIERCTL, Server
from harness.stock_client import load_schema
from ops.support import METRICS, output_of, scrape

# Structs that may gain fields at their end, beside those that begin with their own size.
FILLED_BY_THE_LIBRARY = {"tier_decision"}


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


def libraries():
    exported = "\n".join(output_of("nm", "-D", "--defined-only", "-j", BUILD / "lib" / name)
                         for name in ("libtier.so", "libtierobj.so"))
    versions = dict(re.findall(r"(\w+)@@(\w+)", exported))
    tree = json.loads(subprocess.check_output(
        ["clang", "-fsyntax-only", "-Xclang", "-ast-dump=json", f"-I{BUILD}/include", "-xc", "-"],
        input=b"#include <tier.h>\n#include <tierobj.h>\n#include <tierobj/rewritten.h>\n"))
    for declaration in tree["inner"]:
        name = declaration.get("name", "")
        if name in versions and "type" in declaration:
            yield f"symbol {name}@{versions[name]} {declaration['type']['qualType']}"
        elif declaration["kind"] == "EnumDecl":
            yield from constants(declaration)
        elif declaration.get("completeDefinition") and name.startswith(("tier_", "tobj_")):
            yield from members(declaration)


def programs():
    for command in commands():
        flags = re.findall(r"^  (--[a-z-]+)", help_text(command), re.MULTILINE)
        yield from (f"tierctl {command} {flag}" for flag in flags if flag != "--socket")
    with Server(METRICS) as server:
        yield from (f"metric {line}" for line in re.findall("# TYPE (.*)", scrape(server)))


def present():
    return sorted({*protocol(load_schema()[1]), *libraries(), *programs()})


if __name__ == "__main__":
    print(*present(), sep="\n")
