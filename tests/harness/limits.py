"""What it takes to bring a server to one of its limits."""
import contextlib
import ctypes
import os
import resource
import select
import shutil
from pathlib import Path

import pytest

from harness import BUILD, wait_for
from harness.holder import Holder

PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT, ANY_THREAD = 17, 0x4206, 0x4207, 0x40000000
NOBODY, ANOTHER = 65534, 65533
# Seconds to wait for something that ought not to happen. A slow host only makes that lenient.
A_WHILE = 0.2

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="acting as another user needs root")


def as_user(uid, *groups):
    """Options for subprocess."""
    return {"user": uid, "group": uid, "extra_groups": groups}


def holder_of(server, uid, *arguments, **options):
    """A copy, since the build may lie where that user cannot reach it."""
    if not (program := server.directory / "holder").exists():
        shutil.copy(BUILD / "tests" / "holder", program)
    return Holder(*arguments, program=program, **{**as_user(uid), **options})


def require_sampling(server):
    timer = next(each for each in server.json("status")["sources"] if each["name"] == "timer")
    if timer["state"] == "unavailable":
        pytest.skip(timer["detail"])


def need_descriptors(count):
    """For this process and the server. Call it before the server starts."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if most < count:
        pytest.skip(f"only {most} descriptors may be open, and this takes {count}")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def is_readable(connection, seconds=0):
    poll = select.poll()
    poll.register(connection, select.POLLIN)
    return bool(poll.poll(seconds * 1000))


@contextlib.contextmanager
def stalled(server, name):
    """Holds the server's threads of that name still, as a stuck disk or a busy host would."""
    def ptrace(action, thread):
        return ctypes.CDLL(None).ptrace(*map(ctypes.c_long, (action, int(thread.name), 0, 0)))

    def running():
        return [thread for thread in Path(f"/proc/{server.process.pid}/task").iterdir()
                if thread not in held and (thread / "comm").read_text().strip() == name]

    held = set()
    assert running(), f"the server has no thread called {name}"
    with contextlib.ExitStack() as stack:
        # One may start another before it is held.
        while threads := running():
            held.add(thread := threads[0])
            # A thread that is asleep holds no lock.
            wait_for(lambda: ") S " in (thread / "stat").read_text(), f"{name} to rest", 60, 0.01)
            if ptrace(PTRACE_SEIZE, thread):
                pytest.skip("stalling a thread needs ptrace")
            stack.callback(ptrace, PTRACE_DETACH, thread)
            ptrace(PTRACE_INTERRUPT, thread)
            os.waitpid(int(thread.name), ANY_THREAD)
        yield
