"""The services of a chaos run. Each has its own cgroup, and end() says what went wrong with it."""
import os
import shutil
import signal
import socket
import subprocess
from pathlib import Path

from harness import BUILD, wait_for
from harness.cgroup import Cgroup
from harness.disk import DATA
from tierobj.store import Store

PATIENCE_S = 90


class Service:
    """`comm` is how the kernel's log names it, and is no other service's."""

    def __init__(self, name, comm, process):
        self.name, self.comm, self.process = name, comm, process
        self.cgroup = Cgroup(f"/system.slice/{name}.service")
        self.cgroup.write("cgroup.procs", process.pid)

    def selector(self, kind):
        pid = f"pid={self.process.pid}"
        return {"pid": [pid], "children": [pid, "--children"], "comm": [f"comm={self.comm}"],
                "cgroup": [self.cgroup.selector], "unit": [f"unit={self.name}"]}[kind]

    def freeze(self, how):
        if how == "cgroup":
            self.cgroup.write("cgroup.freeze", 1)
        else:
            self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.cgroup.write("cgroup.freeze", 0)
        self.process.send_signal(signal.SIGCONT)

    def kill(self):
        """Returns the status that it had before, if any."""
        status = self.process.poll()
        self.cgroup.write("cgroup.kill", 1)
        self.process.wait(PATIENCE_S)
        return status

    def begin_to_end(self):
        pass


class Tenant(Service):
    """tests/workloads/tenant. It works through its commands while the schedule goes on."""

    def __init__(self, name, kind):
        # A copy, which it can still execute as another user.
        if not (copy := Path(os.environ["TMPDIR"], "tenant")).exists():
            shutil.copy(BUILD / "tests/tenant", copy)
        (program := copy.with_name(name)).symlink_to(copy)
        super().__init__(name, name, subprocess.Popen(
            [program, kind, DATA], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0))
        os.set_blocking(self.process.stdout.fileno(), False)
        self.unanswered = 0

    def tell(self, *commands):
        self.unanswered += len(commands)
        try:
            self.process.stdin.write("".join(f"{command}\n" for command in commands).encode())
        except BrokenPipeError:
            pass  # its status will say why

    def _is_done(self):
        self.unanswered -= (self.process.stdout.read(4096) or b"").count(b"\n")
        return not self.unanswered or self.process.poll() is not None

    def settle(self):
        wait_for(self._is_done, f"{self.name} to answer", PATIENCE_S)

    def begin_to_end(self):
        self.process.stdin.close()

    def end(self):
        return self.process.wait(PATIENCE_S)


class RedisService(Service):
    """Spoken to directly, as starting redis-cli takes the guest too long."""

    KEYS, VALUE_BYTES = 200, 16000

    def __init__(self, name):
        (directory := Path(os.environ["TMPDIR"], name)).mkdir()
        program, path = directory / "redis-server", directory / "socket"
        program.symlink_to(shutil.which("redis-check-rdb"))  # the name selects the role
        super().__init__(name, program.name, subprocess.Popen(
            [program, "--port", "0", "--unixsocket", path, "--save", ""], cwd=directory,
            stdout=subprocess.DEVNULL))
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(PATIENCE_S)
        wait_for(lambda: not connection.connect_ex(str(path)), "redis to start", PATIENCE_S)
        self.stream, self.intact = connection.makefile("rwb"), True
        self._exchange(b"".join(b"*3\r\n$3\r\nSET\r\n$3\r\n%03d\r\n%s" % (key, self._value(key))
                                for key in range(self.KEYS)), b"+OK\r\n" * self.KEYS)

    def _value(self, key):
        return b"$%d\r\n%s\r\n" % (self.VALUE_BYTES, b"<%06d>" % key * (self.VALUE_BYTES // 8))

    def _exchange(self, requests, replies):
        try:
            self.stream.write(requests)
            self.stream.flush()
            self.intact &= self.stream.read(len(replies)) == replies
        except ConnectionError:
            self.intact = False

    def use(self, keys=range(KEYS // 10)):
        self._exchange(b"".join(b"GET %03d\r\n" % key for key in keys),
                       b"".join(map(self._value, keys)))

    def end(self):
        self.use(range(self.KEYS))
        return self.kill() or int(not self.intact)


class ObjectStore(Service):
    """The example store on libtierobj. The same requests to its malloc build are the reference."""

    OPTIONS = {"keys": 4000, "pattern": "zipf", "updates": 0.2}
    REQUESTS = 2000

    def __init__(self, name, server):
        self.store = Store("tierobj", {"TIERD_SOCKET": server.socket, "TIEROBJ_WINDOW_MS": 1000},
                           **self.OPTIONS)
        super().__init__(name, "store-tierobj", self.store.process)
        self.checksums = []

    def use(self):
        try:
            self.checksums.append(self.store.run(self.REQUESTS)["checksum"])
        except (AssertionError, BrokenPipeError):
            self.checksums.append(None)

    def end(self):
        self.use()
        with Store("malloc", **self.OPTIONS) as reference:
            expected = [reference.run(self.REQUESTS)["checksum"] for _ in self.checksums]
        return self.kill() or int(self.checksums != expected)
