"""The sharer workload: memory of a chosen kind, held by several processes."""
import json
import subprocess

from harness import BUILD


class Sharer:
    """A context manager, which on leaving asserts that the memory is intact.

    The options are those of tests/workloads/sharer.c.
    """

    def __init__(self, prefix=(), program=BUILD / "tests" / "sharer", **options):
        self.process = subprocess.Popen(
            [*prefix, program, *(f"{key}={value}" for key, value in options.items())],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self.pids = json.loads(self.process.stdout.readline())["pids"]
        self.pid = self.pids[0]
        self.selector = f"pid={self.pid}"

    def hot_share(self, where):
        """How much of the hot part the kernel says is "resident", or "fast" (on node 0)."""
        self.process.stdin.write(b"\n")
        report = json.loads(self.process.stdout.readline())
        return report[where] / report["hot_pages"]

    def finish(self):
        self.process.stdin.close()
        assert self.process.wait(120) == 0, "the sharer's contents changed"

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        if failure:
            self.process.kill()
            self.process.wait()
        else:
            self.finish()
