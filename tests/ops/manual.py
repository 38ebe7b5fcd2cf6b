"""The commands in the README and the getting-started page."""
import json
import os
import re
import subprocess
import sys
from pathlib import Path

from harness import MIB, ROOT, node_bytes, wait_for
from harness.guest import stop_kernel_tiering, write_setting
from harness.holder import Holder

PAGES = "README.md", "docs/getting-started.md"
EXAMPLE_PID = 1234


def commands_of(page):
    """The lines of each fenced block that is shell or has no language."""
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)
    return [line for language, block in blocks if language in ("", "sh", "bash")
            for line in block.splitlines() if line]


def needs_the_checkout(command):
    return re.match(r"(sudo )?(make|deploy/)", command)


class Shell:
    """One bash, typed into as a reader would."""

    def __init__(self):
        self.process = subprocess.Popen(["bash"], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                        text=True, cwd=os.environ["TMPDIR"])

    def run(self, command):
        print(command, r"printf '\nstatus: %s\n' $?", sep="\n", file=self.process.stdin, flush=True)
        output = ""
        for line in self.process.stdout:
            if line.startswith("status: "):
                print(f"$ {command}\n{output}", end="")
                assert line == "status: 0\n", command
                return output
            output += line
        sys.exit(f"the shell ended at: {command}")


def follow(commands, checks=()):
    """After a command that holds one of the checks' words, a reader would wait for its effect."""
    shell = Shell()
    for command in commands:
        shell.run(command)
        for words, check in {"tierd &": await_server, **dict(checks)}.items():
            if words in command:
                check(shell)
    return shell


def is_serving():
    return subprocess.run(["tierctl", "health"], capture_output=True).returncode == 0


def await_server(_):
    wait_for(is_serving, "the server", 60)


def job_of(shell):
    return int(shell.run("echo $job"))


def await_job(shell):
    pid = job_of(shell)
    wait_for(lambda: sum(node_bytes(pid).values()) > 128 * MIB, "the job's memory", 60)


def await_limit(shell):
    pid = job_of(shell)
    wait_for(lambda: node_bytes(pid).get(0, 0) <= 64 * MIB, "the limit", 90, 0.5)


def follow_both(installed):
    """In the guest, as root, with that installation for /usr/local."""
    stop_kernel_tiering()
    subprocess.run(f"mount -t tmpfs none /var/lib && mount -t tmpfs none /usr/local && "
                   f"cp -a {installed}/bin /usr/local && "
                   "printf '#!/bin/sh\\nexec \"$@\"' | install /dev/stdin /usr/local/bin/sudo",
                   shell=True, check=True)
    readme, tutorial = ([command for command in commands_of(page)
                         if not needs_the_checkout(command)] for page in PAGES)

    write_setting("/proc/sys/kernel/ns_last_pid", EXAMPLE_PID - 1)
    with Holder() as example:
        assert example.pid == EXAMPLE_PID
        shell = follow(readme)
        assert json.loads(shell.run("tierctl status --json"))["workloads"][0]["pid"] == EXAMPLE_PID
        shell.run("kill %1; wait; rm -r /var/lib/tierd")

    shell = follow(tutorial, {"job=$!": await_job, "fast-max=64M": await_limit})
    shell.run("wait")
    assert "<svg" in Path(os.environ["TMPDIR"], "report.html").read_text() and not is_serving()
