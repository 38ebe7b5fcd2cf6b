"""Programs on a terminal: its raw bytes, or its screen as tmux draws it."""
import contextlib
import fcntl
import os
import pty
import shlex
import struct
import subprocess
import termios

from harness import TIERCTL, wait_for
from ops.support import output_of


def on_terminal(server, *arguments, columns=80, **settings):
    """All that tierctl writes to a terminal of that width."""
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, columns, 0, 0))
    process = subprocess.Popen([TIERCTL, *arguments], stdin=theirs, stdout=theirs, stderr=theirs,
                               env={**server.env, "TERM": "xterm", "NO_COLOR": "", **settings},
                               cwd=server.directory)
    os.close(theirs)
    written = b""
    with contextlib.suppress(OSError):  # a terminal's end is EIO
        while more := os.read(ours, 65536):
            written += more
    os.close(ours)
    assert process.wait() == 0, written
    return written.decode()


class Screen:
    """tierctl in a tmux of its own; a context manager."""

    def __init__(self, server, *arguments, columns=120, rows=12):
        self.command = ["tmux", "-u", "-f", "/dev/null", "-S", server.directory / "tmux"]
        # Python's readline may have set these, and curses prefers them to the window's size.
        program = shlex.join(["env", "-u", "COLUMNS", "-u", "LINES", str(TIERCTL), *arguments])
        script = f"{program}; echo status $?; read _"
        output_of(*self.command, "new-session", "-d", "-x", columns, "-y", rows,
                  "sh", "-c", script, env={**server.env, "LC_ALL": "C.UTF-8"})

    def tmux(self, *arguments):
        return output_of(*self.command, *arguments)

    def until(self, what, condition):
        return wait_for(lambda: condition(text := self.tmux("capture-pane", "-p")) and text, what)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        if failure:
            print(self.tmux("capture-pane", "-p"))
        self.tmux("kill-server")
