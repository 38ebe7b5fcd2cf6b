"""A Python process that does what it is told, one statement or expression at a time."""
import json
import os
import subprocess
import sys

from harness import ROOT

SERVE = """
import ctypes, json, mmap, os, subprocess, sys, time, types
from harness.raw_client import RawClient
libc = ctypes.CDLL(None)
server = types.SimpleNamespace(socket=os.environ["TIERD_SOCKET"])

def become(uid):
    "Keeps its capabilities, so that it can change again."
    libc.prctl(28, 4, 0, 0, 0)  # PR_SET_SECUREBITS, SECBIT_NO_SETUID_FIXUP
    os.setgroups([])
    os.setresgid(uid, uid, uid)
    os.setresuid(uid, uid, uid)

def rename(name):
    libc.prctl(15, name.encode(), 0, 0, 0)

for line in sys.stdin:
    source, result = json.loads(line), None
    try:
        code = compile(source, "puppet", "eval")
    except SyntaxError:
        exec(source)
    else:
        result = eval(code)
    print(json.dumps(result, default=repr), flush=True)
"""


class Puppet:
    """A context manager. puppet("1 + 1") is 2."""

    def __init__(self, server, uid=None, prefix=()):
        self.process = subprocess.Popen(
            [*prefix, sys.executable, "-Bc", SERVE], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            text=True, env={**server.env, "PYTHONPATH": str(ROOT / "tests")}, cwd=os.sep)
        self.pid = self.process.pid
        self.selector = f"pid={self.pid}"
        self("None" if uid is None else f"become({uid})")

    def __call__(self, source):
        print(json.dumps(source), file=self.process.stdin, flush=True)
        answer = self.process.stdout.readline()
        assert answer, f"the puppet failed at: {source}"
        return json.loads(answer)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.stdin.close()
        self.process.wait(60)
