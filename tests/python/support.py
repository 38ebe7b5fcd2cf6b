"""Runs the functions under programs/ in interpreters of their own."""
import functools
import json
import os
import subprocess
import sys
from pathlib import Path

from harness import BUILD, ROOT

VERSIONS = ("3.10", "3.11", "3.12", "3.13")
PYENV = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")) / "versions"
NO_SERVER = "/nonexistent/tierd.sock"


@functools.cache
def find_interpreter(version):
    """One for which the module has been built, or None."""
    if not any((BUILD / "python/tierd").glob(f"_native.cpython-{version.replace('.', '')}-*")):
        return None
    places = [Path(f"/usr/bin/python{version}"), *PYENV.glob(f"{version}.*/bin/python"),
              Path(f"/usr/local/bin/python{version}")]
    return next((str(path) for path in places if path.exists()), None)


def environment(server=None, **settings):
    inherited = {name: value for name, value in os.environ.items()
                 if not name.startswith(("PYTHON", "TIERD_PYTHON"))}
    return {**inherited, "PYTHONPATH": f"{BUILD / 'python'}:{ROOT / 'tests'}",
            "PYTHONDONTWRITEBYTECODE": "1", "OPENBLAS_NUM_THREADS": "1",
            "TIERD_SOCKET": str(server.socket) if server else NO_SERVER, **settings}


def command(function, *arguments, python=sys.executable):
    call = f"{function.__name__}(*{arguments!r})"
    return [python, "-c", f"from {function.__module__} import *; {call}"]


def run(words, server=None, cwd=None, **settings):
    return subprocess.run(words, env=environment(server, **settings), cwd=cwd, text=True,
                          capture_output=True, stdin=subprocess.DEVNULL, timeout=300)


def check(function, *arguments, python=sys.executable, **options):
    """The function makes its own assertions."""
    result = run(command(function, *arguments, python=python), **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


class Worker:
    """A running workload (programs/worker.py) that takes orders; a context manager."""

    def __init__(self, workload, mib, server=None, python=sys.executable, **options):
        self.process = subprocess.Popen(
            [python, "-m", "python.programs.worker", workload, str(mib)], text=True,
            env=environment(server, PYTHONHASHSEED="1"), stdin=subprocess.PIPE,
            stdout=subprocess.PIPE, **options)
        self.pid = self.process.pid

    def send(self, order, **arguments):
        print(json.dumps([order, arguments]), file=self.process.stdin, flush=True)

    def receive(self):
        line = self.process.stdout.readline()
        assert line, f"the worker ended with status {self.process.wait()}"
        return json.loads(line)

    def ask(self, order, **arguments):
        self.send(order, **arguments)
        return self.receive()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()
