"""Acting as ordinary users, who may be unable to reach the build."""
import os
import shutil
import subprocess

import pytest

from harness import BUILD, TIERCTL

ALICE, BOB = 60001, 60002
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="acting as another user needs root")


def as_user(uid):
    """A command prefix. It keeps the right to read files, and no other."""
    return ["setpriv", f"--reuid={uid}", f"--regid={uid}", "--clear-groups",
            "--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]


def run_as(server, uid, *arguments):
    """Run tierctl, whatever comes of it."""
    return subprocess.run([*as_user(uid), TIERCTL, *map(str, arguments)], env=server.env,
                          text=True, capture_output=True, timeout=120)


def holder_named(server, name):
    """A copy of the holder workload, to be given to Holder() as its program."""
    return shutil.copy(BUILD / "tests" / "holder", server.directory / name)
