"""The test shim."""
import json
import subprocess
import threading

from harness import BUILD, wait_for


class Reporter:
    """A context manager. `decisions` holds all that it and its children have received."""

    def __init__(self, server, *arguments, prefix=()):
        self.process = subprocess.Popen(
            [*prefix, BUILD / "tests" / "clients" / "reporter", *map(str, arguments)],
            env=server.env, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self.pid = self.process.pid
        self.decisions = []
        threading.Thread(target=lambda: self.decisions.extend(map(json.loads, self.process.stdout)),
                         daemon=True).start()

    def until(self, what, condition, seconds=60):
        return wait_for(lambda: next(filter(condition, self.decisions), None), what, seconds)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.process.stdin.close()
        assert self.process.wait(60) == 0 or failure
