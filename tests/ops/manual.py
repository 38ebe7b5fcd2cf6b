"""Types the commands of a page of the manual into a shell in the guest, as a reader would.

usage: python3 -m ops.manual [--update] PAGE...

With --update, the real output replaces what the page shows wherever the two do not match.
"""
import dataclasses
import re
import subprocess
import sys
import tempfile
import time

from harness import BUILD, ROOT, guest
from ops import manual_host
from ops.manual_pages import Page, matches

MACHINES = {"slow-node": {"fast_mb": 1024}, "one-node": guest.ONE_NODE, "no-swap": guest.ONE_NODE,
            "fresh": guest.ONE_NODE}
# These change nothing, so they are repeated until the effect of earlier commands shows.
ONLY_READS = re.compile(
    r"(sudo (-u \S+ )?)?(tierctl (status|top|explain|history|heatmap|doctor|scan|advise|capacity|"
    r"pauses|get-qos|objects)|cat|grep|curl|journalctl)\b")
PATIENCE_S, PATIENCE_WHEN_UPDATING_S = 120, 20
END_MARK = "the command ended with "


class Shell:
    """One bash for the whole page, in a scope of its own like a login's."""

    def __init__(self, host):
        self.process = subprocess.Popen(
            ["runc", "exec", "--cwd", "/root", host.name, "systemd-run", "--quiet", "--scope",
             "--slice=user.slice", "--unit=session-1", "bash"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, errors="replace")

    def run(self, command):
        """Returns the exit status and the output."""
        print("{ " + command, rf"}} </dev/null 2>&1; printf '\n{END_MARK}%s\n' $?", sep="\n",
              file=self.process.stdin, flush=True)
        output = ""
        for line in self.process.stdout:
            if line.startswith(END_MARK):
                return int(line.removeprefix(END_MARK)), output.rstrip()
            output += line
        sys.exit(f"the shell ended at: {command}")


@dataclasses.dataclass
class Outcome:
    status: int
    output: str

    def fault(self, command):
        if bool(self.status) != command.fails:
            return f"exited with {self.status}"
        if command.shown is not None and not matches(command.shown, self.output):
            return "printed something else"
        return None


def follow(name, installed, patience):
    """In the guest. Returns the status and the output of each command."""
    page = Page(name)
    shell = Shell(manual_host.prepare(page.machine, installed, page.guest_script()))
    outcomes = []
    for command in page.guest_commands():
        print(f"[{time.monotonic():.0f} s{', hidden' * command.hidden}] $ {command.text}")
        may_repeat = ONLY_READS.match(command.text) and command.shown != []
        deadline = time.monotonic() + (patience if may_repeat else 0)
        while (outcome := Outcome(*shell.run(command.text))).fault(command) \
                and time.monotonic() < deadline:
            time.sleep(1)
        print(outcome.output)
        outcomes.append(dataclasses.astuple(outcome))
    return outcomes


def run_page(page, patience=PATIENCE_S):
    """Returns each command with its outcome."""
    from ops.support import make  # it imports pytest, which is slow in the guest
    needs_disk = manual_host.names_a_real_service(page.guest_script())
    with tempfile.TemporaryDirectory(dir=BUILD, prefix="manual-") as stage:
        make(f"DESTDIR={stage}", "install")
        outcomes = guest.call(follow, page.name, f"{stage}/usr/local", patience, cpus=1,
                              disk=manual_host.services_disk if needs_disk else None,
                              timeout=1800, **MACHINES[page.machine])
    return [(command, Outcome(*outcome))
            for command, outcome in zip(page.guest_commands(), outcomes)]


def faults(page, results):
    return [f"{page.name}:{command.line}: `{command.text}` {outcome.fault(command)}:\n"
            f"{outcome.output}" for command, outcome in results if outcome.fault(command)]


def paste_output(page, results):
    lines = page.text.splitlines()
    for command, outcome in reversed(results):
        if command.shown is not None and not matches(command.shown, outcome.output):
            lines[command.line:command.line + len(command.shown)] = [
                line.rstrip() for line in outcome.output.splitlines()]
    assert (ROOT / page.name).read_text() == page.text, f"{page.name} was edited meanwhile"
    (ROOT / page.name).write_text("\n".join(lines) + "\n")


def main(arguments):
    updating = "--update" in arguments
    found = []
    for page in (Page(name) for name in arguments if name != "--update"):
        results = run_page(page, PATIENCE_WHEN_UPDATING_S if updating else PATIENCE_S)
        found += faults(page, results)
        if updating:
            paste_output(page, results)
        for fault in faults(page, results):
            print(fault.splitlines()[0], flush=True)
    return bool(found)


if __name__ == "__main__":
    from ops import manual  # the guest imports follow() by its module's name
    sys.exit(manual.main(sys.argv[1:]))
