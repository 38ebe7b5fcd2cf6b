"""The shape of what tierctl prints for programs, from running each command."""
import itertools
import json
import subprocess

from harness import TIERCTL, Server, wait_for
from harness.holder import Holder
from harness.reporter import Reporter
from ops.support import QUICK_ROUNDS, STORED

KINDS = {bool: "boolean", int: "number", float: "number", str: "string"}


class NoSampler(Exception):
    """Several commands have nothing to print on such a host."""


def leaves(value, path=""):
    if isinstance(value, dict):
        for key, member in value.items():
            yield from leaves(member, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from leaves(item, f"{path}[]")
    elif value is not None:
        yield f"{path} {KINDS[type(value)]}"


def next_event(server):
    """It is not known when the watcher has subscribed, so events are made until it has seen one."""
    sizes = (f"fast-max={size}G" for size in itertools.count(1))
    with subprocess.Popen([TIERCTL, "events", "--count", "1", "--json"], env=server.env,
                          stdout=subprocess.PIPE) as watcher:
        try:
            wait_for(lambda: server.ctl("set-qos", "unit=example", "standard", next(sizes)) and
                     watcher.poll() is not None, "an event")
        finally:
            watcher.kill()
        return json.load(watcher.stdout)


def printed(server, *commands):
    """Each is a name for the list, and the arguments that this run needs beside it."""
    for name, *arguments in commands:
        words = name.removesuffix(" SELECTOR").split()
        yield name, server.json(*words, *arguments, cwd=server.directory)


def messages(server, sampled):
    """What is printed from a message. The .proto files fix all that lies below the top level."""
    yield from printed(
        server, ["set-qos", sampled, "standard"], ["get-qos SELECTOR", sampled], ["get-qos"],
        ["classes"], ["define-class", "example"], ["delete-class", "example"], ["status"], ["top"],
        ["history"], ["heatmap", sampled], ["explain", sampled], ["doctor"],
        ["advise", sampled, "--observe", "1s"], ["clear-qos", sampled])
    yield "events", next_event(server)
    with Reporter(server, 4) as shim:
        wait_for(lambda: not server.run("objects", f"pid={shim.pid}").returncode, "a report")
        yield from printed(server, ["objects", f"pid={shim.pid}"])


def others(server, sampled):
    return printed(
        server, ["heatmap --duration", "1s", sampled], ["replay", STORED / "recording-1.txt"],
        ["record", sampled, "trace", "--duration", "1s"],
        ["report", "--duration", "1s", "--output", "page"],
        ["calibrate", "--dry-run", "--size", "1M"], ["health"])


def present():
    with Server(QUICK_ROUNDS) as server, Holder(16, "threads") as holder:
        server.ctl("set-qos", holder.selector, "standard")
        if not any(source["name"] in ("pebs", "ibs", "timer") and source["state"] != "unavailable"
                   for source in server.json("status")["sources"]):
            raise NoSampler("tierd cannot sample on this host")
        holder.process.stdin.write(b"\n")
        wait_for(lambda: server.workload(holder.pid)["samples"], "samples", 60)
        return {*(f"json {command}: {leaf}" for command, output in others(server, holder.selector)
                  for leaf in leaves(output)),
                *(f"json {command}: .{key}" for command, output in messages(server, holder.selector)
                  for key in output),
                *(f"csv history[{position}] {column}" for position, column in
                  enumerate(server.ctl("history", "--csv").splitlines()[0].split(",")))}
