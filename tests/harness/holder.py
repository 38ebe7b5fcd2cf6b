"""The holder workload: memory of a chosen kind, which mostly lies idle."""
import subprocess
from pathlib import Path

from harness import BUILD


def status_bytes(pid, key):
    """A size from /proc/PID/status."""
    return int(Path(f"/proc/{pid}/status").read_text().split(f"{key}:")[1].split()[0]) << 10


class Holder:
    """A context manager, which on leaving asserts that the memory is intact."""

    def __init__(self, mib=4, kind="plain", prefix=(), program=BUILD / "tests" / "holder",
                 **options):
        self.process = subprocess.Popen([*prefix, program, str(mib), kind], stdin=subprocess.PIPE,
                                        stdout=subprocess.PIPE, bufsize=0, **options)
        self.start = int(self.process.stdout.readline())
        self.pid = self.process.pid
        self.selector = f"pid={self.pid}"

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.process.stdin.close()
        assert self.process.wait(120) == 0 or failure, "the holder's contents changed"
