"""Runs the functions under programs/ in interpreters of their own."""
import functools
import json
import os
import subprocess
import sys
from pathlib import Path

from harness import BUILD, ROOT
from harness.sanitizers import interpreter_environment

VERSIONS = ("3.10", "3.11", "3.12", "3.13", "3.14")
PYENV = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")) / "versions"
MORE_PYTHONS = os.environ.get("MORE_PYTHONS", "").split()
NO_SERVER = "/nonexistent/tierd.sock"
# Samples as fast and as much as it can, so that tests are short and races are met.
EAGER = dict(sample_interval=10, overhead=1)


@functools.cache
def find_interpreter(version):
    """One for which the module has been built, or None."""
    if not any((BUILD / "python/tierd").glob(f"_native.cpython-{version.replace('.', '')}-*")):
        return None
    places = [*(Path(named).resolve().with_name(f"python{version}") for named in MORE_PYTHONS),
              Path(f"/usr/bin/python{version}"), *PYENV.glob(f"{version}.*/bin/python"),
              Path(f"/usr/local/bin/python{version}")]
    return next((str(path) for path in places if path.exists()), None)


def environment(server=None, **settings):
    inherited = {name: value for name, value in os.environ.items()
                 if not name.startswith(("PYTHON", "TIERD_PYTHON"))}
    return {**inherited, "PYTHONPATH": f"{BUILD / 'python'}:{ROOT / 'tests'}",
            "PYTHONDONTWRITEBYTECODE": "1", "OPENBLAS_NUM_THREADS": "1",
            "TIERD_SOCKET": str(server.socket) if server else NO_SERVER,
            **interpreter_environment(), **settings}


def run(words, server=None, cwd=None, **settings):
    return subprocess.run(words, env=environment(server, **settings), cwd=cwd, text=True,
                          capture_output=True, stdin=subprocess.DEVNULL, timeout=300)


def check(program, *arguments, python=sys.executable, prefix=(), **options):
    """The program is MODULE.FUNCTION, and makes its own assertions."""
    module, function = program.split(".")
    call = f"from python.programs.{module} import *; {function}(*{arguments!r})"
    result = run([*prefix, python, "-c", call], **options)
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

    def stats(self):
        return self.ask("module", call="stats")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()
