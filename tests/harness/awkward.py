"""The awkward workload: legal programs that are hard to manage. Its source lists the modes."""
import signal
import subprocess

from harness import BUILD, wait_for

PROGRAM = BUILD / "tests" / "awkward"


def blocks(pid, name, seconds=1):
    """Whether a reader of /proc/PID/NAME is still waiting after that long."""
    try:
        subprocess.run(["dd", f"if=/proc/{pid}/{name}", "of=/dev/null", "bs=4096", "count=1000"],
                       stderr=subprocess.DEVNULL, timeout=seconds)
    except subprocess.TimeoutExpired:
        return True
    return False


class Awkward:
    """A context manager, which kills it on leaving: Awkward("threads", 10_000, slow=True).

    `slow` starts its memory on node 1. `tid` is the thread that is left in `headless`. While one
    is stuck, so is `ps`. A `frozen-writer` can die only once its file system has thawed.
    """

    def __init__(self, mode, *arguments, slow=False, user=None, prefix=(), program=PROGRAM):
        options = ["--slow"] * slow + (["--user", user] if user else [])
        self.process = subprocess.Popen([*prefix, program, *map(str, [*options, mode, *arguments])],
                                        stdout=subprocess.PIPE)
        with self.process.stdout as output:
            ids = [int(word) for word in output.readline().split()]
        assert ids, f"awkward {mode} ended with status {self.process.wait()}"
        self.pid, self.tid = ids[0], ids[-1]
        self.selector = f"pid={self.pid}"

    def go(self):
        """Ends the wait of `stuck later` and `frozen-writer`."""
        self.process.send_signal(signal.SIGUSR1)

    def await_stuck(self):
        wait_for(lambda: blocks(self.pid, "mem") and blocks(self.pid, "maps"), "it to be stuck")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait(60)
